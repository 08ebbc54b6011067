"""The stored formats. Applications add their own keys as plain data."""
