"""Exact discrete derivatives of finite element simulations, on FEniCSx."""

from mpi4py import MPI  # noqa: F401
