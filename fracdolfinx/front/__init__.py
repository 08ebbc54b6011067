"""The command line, reports, plots and stored files."""
