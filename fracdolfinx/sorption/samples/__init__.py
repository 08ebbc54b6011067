"""A sample and a material give an uptake."""
