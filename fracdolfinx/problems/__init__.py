"""The problems that users pose. Nothing here prints or writes files."""
