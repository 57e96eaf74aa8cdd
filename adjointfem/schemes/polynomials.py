"""Weights that evaluate, differentiate or integrate the polynomial through given nodes."""

import numpy as np

from .solve import Rows


def _weights(nodes: Rows, moments: Rows) -> Rows:
    """The weights that give ``moments[k]`` when applied to the values of ``x**k``."""
    return np.asarray(np.linalg.solve(np.vander(nodes, increasing=True).T, moments), dtype=float)


def value_weights(nodes: Rows) -> Rows:
    """The value at 0."""
    return _weights(nodes, 1.0 * (np.arange(len(nodes)) == 0))


def derivative_weights(nodes: Rows) -> Rows:
    """The derivative at 0."""
    return _weights(nodes, 1.0 * (np.arange(len(nodes)) == 1))


def integral_weights(nodes: Rows) -> Rows:
    """The integral from -1 to 0."""
    powers = np.arange(len(nodes))
    return _weights(nodes, (-1.0) ** powers / (powers + 1))
