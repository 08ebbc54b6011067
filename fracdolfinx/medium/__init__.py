"""Phases on a mesh or on a grid of pixels become storage and flux operators."""
