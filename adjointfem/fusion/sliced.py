"""Sparse matrices in the sliced ELLPACK format, in which short rows cost only their entries."""

import numpy as np
from scipy import sparse

from .._native import aligned_zeros

SLICE = 8
"""The rows that are multiplied side by side, each padded with zeros to the longest of them."""


class Sliced:
    """Slice s takes the turns from ``starts[s]`` up to ``starts[s + 1]``, each with a value a row.

    If turn j's columns are consecutive, as they often are in a banded matrix, ``columns[j]`` is the
    first. If not, they are listed from ``columns[-columns[j]]`` on.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.shape, lengths = matrix.shape, np.diff(matrix.indptr)
        widths = np.pad(lengths, (0, -len(lengths) % SLICE)).reshape(-1, SLICE).max(axis=1)
        self.starts = np.append(0, widths.cumsum()).astype(np.int32)
        slices, lanes = np.divmod(np.arange(len(lengths)), SLICE)
        firsts = SLICE * (self.starts[slices].astype(int) - matrix.indptr[:-1]) + lanes
        places = np.repeat(firsts, lengths) + np.arange(0, SLICE * matrix.nnz, SLICE)
        columns = np.zeros((self.starts[-1], SLICE), np.int32)
        self.values = aligned_zeros(columns.size)
        columns.ravel()[places], self.values[places] = matrix.indices, matrix.data
        is_listed = (columns != columns[:, :1] + np.arange(SLICE, dtype=np.int32)).any(axis=1)
        heads = np.where(is_listed, SLICE * (1 - is_listed.cumsum()) - len(columns), columns[:, 0])
        self.columns = np.concatenate([heads, columns[is_listed].ravel()], dtype=np.int32)
