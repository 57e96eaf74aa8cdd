"""The analysis and rewriting of UFL. Nothing here assembles, or uses PETSc."""
