"""Solvers for sums of powers of s times sparse matrices. Nothing here knows meshes or files."""
