"""Files become plain arrays. Nothing here knows phases or time."""
