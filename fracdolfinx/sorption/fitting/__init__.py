"""Fits to measured curves: the search, the intervals, the verdict and the report."""
