"""Files become columns, curves and histories. Nothing here knows a model."""
