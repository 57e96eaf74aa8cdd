"""Kernels, and the vectors, matrices and points that they fill."""
