"""Tables and plots. Applications add their own words and rows as plain data."""
