"""Makes each step's transfers, and keeps those of a steady flow."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil, log2

from mpi4py import MPI
import numpy as np
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._errors import not_finite
from .._parallel import comm_of, fail_together, on_any_rank, root_first
from ..variables.expressions import terminals
from ..variables.watch import Watched
from ._fields import Fields, SetTime
from ._halo import Halo, boxes_of
from ._releases import Release
from ._transfers import Flow, LeftHaloError, Transfer, compiled

_MOST_KEPT = 4
_MOST_PIECES = 32
_OFF_ROUND_NUMBERS = 0.93
"""Keeps the jumps in the number of pieces away from the Courant numbers that users choose."""


@dataclass(eq=False)
class Passage:
    """One step's transfers, a transfer for each release."""

    flow: Flow
    transfers: list[Transfer]
    changes: dict[object, list[Array]] = field(default_factory=dict)
    """Those of their blocks, by the direction's token."""


class Tracker:
    """Every method is collective. Without ``pieces``, the Courant number sets their count.

    Unless it ``decays_at_rest``, the reaction spares a particle once that has met the boundary.
    """

    def __init__(
        self,
        mesh: Mesh,
        fields: Fields,
        releases: Sequence[Release],
        boundary: Sequence[tuple[int, Array, Array]],
        tests: int,
        pieces: int | None,
        decays_at_rest: bool = True,
    ) -> None:
        self.fields, self._mesh, self._releases, self._boundary = fields, mesh, releases, boundary
        self._tests, self.pieces, self._decays_at_rest = tests, pieces, decays_at_rest
        self._halo: Halo | None = None
        self._kept: Watched[dict[object, Passage]] = Watched(
            dict, terminals(*fields.expressions), mesh
        )

    def refresh(self) -> None:
        """Drop the transfers if the velocity, the reaction or the mesh has changed."""
        self._kept.refresh()

    def passage(self, start: float, size: float, set_time: SetTime) -> Passage:
        """That of a step."""
        kept, key = self._kept.value, size if self.fields.is_steady else (start, size)
        if key not in kept:
            if len(kept) >= (_MOST_KEPT if self.fields.is_steady else 1):
                del kept[next(iter(kept))]
            kept[key] = self._track(self.fields.evaluate(size, set_time))
        return kept[key]

    def _track(self, coefficients: Array) -> Passage:
        comm, powers = comm_of(self._mesh), self.fields.powers
        if on_any_rank(comm, not np.isfinite(coefficients).all()):
            raise not_finite("the velocity or the reaction")
        root_first(comm, lambda: compiled("deposit", powers, self._tests))
        courant = self.fields.courant_numbers(coefficients)
        widths = np.linalg.norm(np.subtract(*boxes_of(self._mesh)), axis=1)
        largest, reach = (
            comm.allreduce(x.max(initial=0), op=MPI.MAX) for x in (courant, (courant + 2) * widths)
        )
        wanted = 2 ** ceil(log2(max(_OFF_ROUND_NUMBERS * largest, 1)))
        pieces = self.pieces or min(wanted, _MOST_PIECES)
        window = 1 / (self.pieces or wanted)
        while True:
            if self._halo is None or self._halo.reach < reach:
                self._halo = Halo(self._mesh, self._boundary, reach)
            flow = Flow(self._halo, coefficients, powers, self._tests, window, self._decays_at_rest)
            transfers: list[Transfer] | None = None
            with fail_together(comm), suppress(LeftHaloError):
                transfers = [Transfer(flow, release, pieces) for release in self._releases]
            if not on_any_rank(comm, transfers is None):
                return Passage(flow, transfers or [])
            reach = 2 * self._halo.reach
