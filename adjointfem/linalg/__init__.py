"""Subspaces, inverses and the cache of factors, on PETSc."""
