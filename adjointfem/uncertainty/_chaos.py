"""A functional's polynomial chaos expansion, as a problem."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arguments import require_count, require_positive
from .._arrays import Array
from .._machine import notify
from .._parallel import fail_together
from ..engine.guards import require_same_on_all_ranks
from ..ensembles.groups import Groups
from ..ensembles.link import Expansion
from ..ensembles.members import Members
from ..functionals.algebra import Functional
from ..sensitivity.ordering import Listed
from ._adaptive import Refinement
from ._distributions import Distribution
from ._grid import Basis, of_order
from ._statistics import SobolIndices, scrambled, sobol_indices
from ._study import Study

_MOST_SAMPLES = 2**24


class PolynomialChaos(Study):
    """The statistics of a functional q of some problems, under independent uncertain constants.

    q is solved for at the nodes of a sparse grid, and projected on orthonormal polynomials, ``q =
    sum_k c_k psi_k``. The results are constants, which hold NaN until a solve:

        mean = c_0,    variance = sum_{k > 0} c_k^2,    deviation = sqrt(variance).

    List it among a reduced functional's problems, and they have exact derivatives, from an adjoint
    at each node. The uncertain constants and the problems' states keep the values that they had.
    Construction and all methods are collective, over all groups.

    Args:
        functional: q, a functional or a form.
        problems: One problem, or a list in run order.
        inputs: The distribution of each uncertain ``fem.Constant``. The entries of an array are
            inputs of their own, which all have that distribution.
        order: The polynomials include all of this total degree.
        tolerance: In place of an order. The constructor then solves at the present design, and
            grows the grid along the inputs that matter, until ``error`` is under this.
        groups: ``Groups`` of ranks, which solve the nodes side by side.
        max_solves: The most nodes. An order that needs more is refused; a tolerance gets a notice.

    Attributes:
        error: With a tolerance, the expansion's root mean square error at 32 more solves, as a part
            of the deviation, at the design that it was built for.

    Example:
        >>> inputs = {k: uncertainty.Uniform(1, 2)}
        >>> chaos = uncertainty.PolynomialChaos(u * dx, problem, inputs, order=3)
        >>> chaos.solve()
        >>> float(chaos.mean)  # ln(2) / 2
        0.3466
    """

    _choice = "the order"

    def __init__(
        self,
        functional: Functional | ufl.Form,
        problems: Listed | Sequence[Listed],
        inputs: Mapping[fem.Constant, Distribution],
        *,
        order: int | None = None,
        tolerance: float | None = None,
        groups: Groups | None = None,
        max_solves: int = 2000,
    ) -> None:
        super().__init__(functional, problems, inputs, groups, "node")
        self._order, self._samples = order, dict[int, Basis]()
        self.error: float | None = None
        with fail_together(everyone := self._groups._everyone):
            self._check_sizes(tolerance, max_solves)
            if order is not None:
                self._grid = of_order(self._germs, order, max_solves)
        known = None if tolerance is None else self._adapt(tolerance, max_solves)
        self._place(self._grid.nodes)
        self._open(self._grid)
        self._ledger.latest = known
        notify(everyone, f"{self!r}.")

    def failure_probability(
        self,
        *,
        above: float | None = None,
        below: float | None = None,
        smoothing: float,
        samples: int = 2**14,
    ) -> fem.Constant:
        """One more result: the probability that q is ``above`` a limit, or ``below`` one.

        It is the mean of ``Phi((q - above) / smoothing)`` for the normal distribution function Phi.
        The mean is that of the expansion over a fixed quasi-random sample. So it takes no further
        solves and is smooth in the design, but it cannot resolve a probability under about ``10 /
        samples``.

        Args:
            above: The limit over which q fails.
            below: The limit under which it fails. Give one of the two.
            smoothing: In q's units: it acts as a normal error in q of this deviation.
            samples: The sample's size, a power of 2.
        """
        with fail_together(self._groups._everyone):
            require_count(samples, "samples")
            if samples & (samples - 1) or samples > _MOST_SAMPLES:
                raise ValueError(f"samples must be a power of 2 up to 2**24, not {samples}.")
        require_same_on_all_ranks(
            np.array(samples), "a failure probability", self._groups._everyone
        )
        if samples not in self._samples:
            self._samples[samples] = Basis(self._grid, scrambled(self._germs, samples, seed=0))
        return self._exceedance(self._samples[samples], above, below, smoothing)

    def sobol(self) -> SobolIndices:
        """The ``first``-order and ``total`` Sobol indices, in the order of the inputs."""
        return sobol_indices(self._grid, self._coefficients())

    def surrogate(self) -> Callable[..., Array]:
        """The expansion at the present design, as a function of a number or array for each input.

        That function stays as it is when the design changes, and is not collective.
        """
        grid, distributions = self._grid, self._distributions
        coefficients = self._coefficients()

        def expansion(*values: ArrayLike) -> Array:
            if len(values) != len(distributions):
                raise TypeError(
                    f"The surrogate takes an argument for each of the {len(distributions)} "
                    f"uncertain inputs, not {len(values)}."
                )
            arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in values))
            germs = [d._to_germ(x) for d, x in zip(distributions, arrays, strict=True)]
            return Basis(grid, germs).expand(coefficients)

        return expansion

    def __repr__(self) -> str:
        kind = f"of order {self._order}" if self.error is None else f"of error {self.error:.1e}"
        return f"PolynomialChaos {kind} {self._cost()}"

    def _adapt(self, tolerance: float, max_solves: int) -> Expansion:
        """Choose the grid, and keep what its solves have told."""
        everyone, members = self._groups._everyone, Members(self._experiment, None)
        require_same_on_all_ranks(np.array([tolerance, max_solves]), "the tolerance", everyone)
        design = members.design()

        def solve(germs: Array) -> Array:
            self._place(germs)
            values: Array = everyone.bcast(members.values())
            return values

        refinement = Refinement(self._germs, solve)
        self._grid, values = refinement.grow(tolerance, max_solves)
        self.error = refinement.error
        if self.error > tolerance:
            notify(
                everyone,
                f"PolynomialChaos misses its tolerance of {tolerance:.1e}: the error is "
                f"{self.error:.1e} of the deviation. Raise max_solves, or use MonteCarlo if the "
                "functional is rough.",
            )
        return Expansion(design, self._grid.project(values), {})

    def _check_sizes(self, tolerance: float | None, max_solves: int) -> None:
        require_count(max_solves, "max_solves")
        if (self._order is None) == (tolerance is None):
            raise TypeError("PolynomialChaos takes either order= or tolerance=.")
        if self._order is None:
            require_positive(tolerance, "tolerance", below=1)
            return
        require_count(self._order, "order")
        for distribution, germ in zip(self._distributions, self._germs, strict=True):
            if self._order > (highest := germ.degrees[-1]) and not germ.is_complete:
                raise ValueError(
                    f"The rules for {distribution} go up to order {highest}, not {self._order}. "
                    "If that is too low, the functional is too rough in it for polynomials."
                )
