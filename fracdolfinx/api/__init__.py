"""Loading, saving and showing, for every kind of result."""
