"""Ranks, PETSc objects, assembly, mesh geometry, progress and whole-file writes. Nothing here knows phases or time."""
