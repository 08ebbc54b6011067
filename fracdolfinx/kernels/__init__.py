"""Scalar mathematics of memory. Nothing here knows DOLFINx or PETSc."""
