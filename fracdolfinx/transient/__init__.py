"""Problems in time: conditions, flows, restarts and accuracy checks. Nothing here prints or writes files."""
