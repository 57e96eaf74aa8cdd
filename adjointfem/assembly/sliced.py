"""A distributed matrix as a factor in a program."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from .._parallel import on_any_rank
from ..fusion.instructions import Row
from ..fusion.program import Program, Vector, summed
from ..fusion.sliced import Sliced
from .entries import rows_of
from .ghosts import Ghosts


class SlicedRows:
    """Some ``parts`` of each rank's rows, or all, for vectors that are zero unless ``is_used``.

    Making it and running its products are collective.
    """

    def __init__(
        self, matrix: PETSc.Mat, parts: Sequence[Array] = (), is_used: Array | None = None
    ) -> None:
        rows, own = rows_of(matrix), slice(*matrix.getOwnershipRangeColumn())
        rows.eliminate_zeros()
        numbers = np.unique(rows.indices[(rows.indices < own.start) | (rows.indices >= own.stop)])
        blocks, masks, self._ghosts = [rows], [is_used], None
        if rows.shape[1] > own.stop - own.start:
            blocks = [rows[:, own]]
        if on_any_rank(matrix.comm.tompi4py(), len(numbers)):
            self._ghosts = Ghosts(matrix.createVecRight(), numbers)
            blocks.append(rows[:, numbers])
            masks.append(None if is_used is None else self._ghosts.fetch(is_used.astype(SCALAR)))
        for block, mask in zip(blocks, masks, strict=True):
            if mask is not None:
                block.data[mask[block.indices] == 0] = 0
                block.eliminate_zeros()
        self._blocks = [[Sliced(b[part]) for part in parts] or [Sliced(b)] for b in blocks]

    def times(self, program: Program, row: Row) -> list[Vector]:
        """Each part's product with one of a program's rows."""
        rows = [row]
        if ghosts := self._ghosts:
            # A copy, as a product may be put off until after the next exchange.
            copy, [beyond] = program.own(len(ghosts.values))
            program.show(row, lambda owned: np.copyto(copy, ghosts.fetch(owned)))
            rows.append(beyond)
        return [
            summed(*map(program.product, blocks, rows))
            for blocks in zip(*self._blocks, strict=True)
        ]
