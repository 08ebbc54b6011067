"""The scalar mathematics of memory: weights, modes, contours and closed forms. Nothing here knows DOLFINx or PETSc."""
