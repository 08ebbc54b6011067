"""What is done with an array of pixels: segmenting, tracing and checking. Nothing here knows DOLFINx, PETSc or MPI."""
