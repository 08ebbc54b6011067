"""Mesh formats become plain arrays of points, elements and tags."""
