"""Files become arrays of labels. Nothing here knows DOLFINx, PETSc or MPI."""
