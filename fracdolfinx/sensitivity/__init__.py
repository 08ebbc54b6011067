"""Outputs of a linear problem under `Laplace`, and their derivatives by its Constants and Functions."""
