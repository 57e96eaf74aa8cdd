"""The one protocol of everything differentiable in a chain."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI
from dolfinx.mesh import Mesh

from .._arrays import Array
from ..sweeps.observation import Observation, Seeds
from ..variables.expressions import Terminal
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.shape import Shape
from ..variables.submeshes import are_related
from .callbacks import Callback
from .recorder import Samples


@dataclass
class Cotangent:
    """What one adjoint takes back through a chain: weights on samples, and on variables."""

    seeds: Seeds
    gradient: Gradient
    multipliers: "dict[object, dict[int, Array]] | None" = None
    """If given, each problem leaves here, under its model, the sum of each step's multipliers."""


@dataclass
class Change:
    """The first-order change in a link's samples and results; for a field, its owned entries."""

    direction: Direction
    results: dict[Variable, Array] = field(default_factory=dict)
    samples: Samples = field(default_factory=dict)
    kept: Any = None
    """What the link needs of it in a backward sweep."""


class Link(ABC):
    """Computes ``results`` from ``inputs``, and samples ``observations``, which read ``observed``.

    A link is always given the same ``Direction``, with new values. On the way back it takes its
    results' shares out of each gradient. Every method is collective.
    """

    mesh: Mesh
    inputs: Sequence[Terminal] = ()
    results: Sequence[Terminal] = ()
    observations: Sequence[Observation] = ()
    observed: Sequence[Terminal] = ()
    feed: Observation | None = None
    """An earlier link's observation, whose samples are one more input. It seeds them going back."""
    peers: MPI.Intracomm = MPI.COMM_SELF
    """If groups of ranks each run a copy of the chain: this rank and its like in the others."""

    @property
    def meshes(self) -> Sequence[Mesh]:
        """``mesh``, and any others that it integrates over."""
        return [self.mesh]

    @property
    def outputs(self) -> Sequence[Terminal]:
        """All that a solve sets."""
        return self.results

    @property
    def has_kinks(self) -> bool:
        """Whether some functions of its results have no derivative here. Only an adjoint tells."""
        return False

    def expect_adjoints(self, count: int) -> None:  # noqa: B027
        """A hint for the choice of solvers."""

    def fixed_arrays(self) -> Sequence[Array]:
        """Data that it reads, but has no derivative by."""
        return ()

    def copied(self) -> Sequence[Terminal]:
        """Likewise, the functions and constants whose numbers it copies."""
        return ()

    def receive(self, samples: Array, is_change: bool) -> None:  # noqa: B027
        """Take the feed's new samples before a solve, or their change before a tangent."""

    def own(self, seeds: Seeds) -> Seeds:
        """Those of its observations."""
        return {o: seed for o, seed in seeds.items() if o in self.observations}

    def feels(self, shape: Shape) -> bool:
        """Whether its results depend on where a shape's mesh is."""
        return any(are_related(mesh, shape.function_space.mesh) for mesh in self.meshes)

    @abstractmethod
    def solve(self, callback: Callback | None, samples: bool) -> Samples | None:
        """Bring the results up to date. If that took work, return any ``samples`` taken in it."""

    def load_results(self) -> None:  # noqa: B027
        """Put the results back, after a sweep has used their functions."""

    def sample(self, observations: Sequence[Observation]) -> Samples:
        """Some observations' samples."""
        return {}

    def visit(self, observation: Observation) -> Iterator[object]:
        """Load each of an observation's points in turn."""
        yield from observation.rows

    @abstractmethod
    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        """The tangent. A backward sweep along it needs ``keep``."""

    @abstractmethod
    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        """The adjoint."""

    @abstractmethod
    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        """The adjoint of ``firsts``, and its first-order change, which ``seconds`` carry.

        Unless ``exact``, the first adjoint and the second derivatives that it weights are left out.
        """

    @abstractmethod
    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> Array | float:
        """The adjoint of ``firsts``, and the Lagrangian's second derivative along the tangent.

        The terms in variables go into ``products``. This rank's share of the rest is returned.
        """
