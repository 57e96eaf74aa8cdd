"""The most likely controls, and the Gaussian that fits the posterior there."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments import require_count, require_positive
from .._arrays import Array
from .._errors import SolverError
from .._frozen import read_only
from .._machine import notify
from .._repr import described
from ..ensembles.groups import Groups
from ..optimize import NewtonKrylov, OptimizationResult, minimize
from ..sensitivity.reduced import ReducedFunctional
from ._gaussian import Gaussian, checked_seed
from ._lanczos import dominant_pairs
from ._parameters import Parameters
from ._pcn import MarkovChain, walk
from ._priors import Prior, priors_of
from ._roots import Blocks, Product, Stretch

_BLOCK, _OFF_CENTRE = 8, 0.5


def most_likely(
    misfit: ReducedFunctional, prior: Prior | Sequence[Prior], **options: Any
) -> OptimizationResult:
    """Minimise the misfit plus the prior's cost, in the prior's inner product. Collective.

    Args:
        misfit: The negative log-likelihood, such as a ``Misfit`` with the weights ``1 / noise^2``.
        prior: One for each of its controls.
        options: Those of ``minimize``. The method is Gauss-Newton's by default.

    Example:
        >>> prior = inference.NormalPrior(k, mean=2, deviation=0.1)
        >>> result = inference.most_likely(misfit, prior, progress=False)
        >>> float(k)
        2.0
    """
    priors = priors_of(parameters_of(misfit, "most_likely").controls.terminals, prior)
    defaults: dict[str, Any] = {"method": NewtonKrylov(gauss_newton=True), "riesz": priors}
    return minimize(misfit + sum(each.cost for each in priors), **defaults | options)


class LaplacePosterior(Gaussian):
    """The normal law about the controls' present values, of covariance ``(H + C^-1)^-1``.

    H is the misfit's Hessian and C the prior's covariance. Data inform few directions, so only the
    large eigenvalues of ``C H`` are found, by a randomised method on blocks of vectors. Their
    number does not grow with the mesh. It is the posterior itself if the readings are linear.
    Collective.

    Args:
        misfit: The negative log-likelihood. Call ``most_likely`` first.
        prior: One for each of its controls.
        gauss_newton: Whether H is Gauss-Newton's matrix, which cannot be indefinite.
        cutoff: Eigenvalues under this may be left out. Along such a direction the variance is then
            too large by at most this part.
        max_rank: The most Hessian products. It gives a notice if they were too few.
        groups: ``Groups`` of ranks, which share each block's products.

    Attributes:
        eigenvalues: Those of ``C H``, falling. Each says how much more the data know than the
            prior.
        information: What the data tell in all, ``sum ln(1 + eigenvalues) / 2``, in nats.

    Example:
        >>> prior = inference.NormalPrior(k, mean=2, deviation=1)
        >>> result = inference.most_likely(72 * misfit, prior, progress=False)
        >>> print(inference.LaplacePosterior(72 * misfit, prior).variance())  # 1 / (3 + 1)
        0.25
    """

    def __init__(
        self,
        misfit: ReducedFunctional,
        prior: Prior | Sequence[Prior],
        *,
        gauss_newton: bool = True,
        cutoff: float = 0.01,
        max_rank: int = 500,
        groups: Groups | None = None,
    ) -> None:
        parameters = parameters_of(misfit, "LaplacePosterior")
        priors = priors_of(parameters.controls.terminals, prior)
        require_positive(cutoff, "cutoff", below=1)
        require_count(max_rank, "max_rank")
        if not isinstance(groups, Groups | None):
            raise TypeError(f"groups must be adjointfem.Groups(count), not {groups!r}.")
        root, centre = Blocks([each._root for each in priors], parameters.blocks), parameters.read()
        if groups:
            groups._require_same({"the controls": [centre]})

        def informed(rows: Array) -> Array:
            images, own = np.zeros_like(rows), groups._share(len(rows)) if groups else slice(None)
            images[own] = parameters.curvatures(misfit, root(rows)[own], gauss_newton)
            return root(groups._sum(images) if groups else images, transpose=True)

        block = _BLOCK * (groups.count if groups else 1)
        values, vectors, is_whole = dominant_pairs(informed, parameters, cutoff, max_rank, block)
        if values[-1] <= -1:
            raise SolverError(
                f"The posterior curves downward here, as C H has the eigenvalue {values[-1]:.3g}. "
                "Call most_likely first, check the misfit's sign, or take gauss_newton=True."
            )
        if not is_whole:
            notify(
                parameters.comm,
                f"{max_rank} Hessian products did not find all that the data tell, so the "
                "posterior's variance is too large. Raise max_rank.",
            )
        self.eigenvalues, self.information = read_only(values), float(np.log1p(values).sum() / 2)
        self._misfit, self._prior_root = misfit, root
        self._narrowing = Stretch(parameters, vectors, 1 / np.sqrt(1 + values))
        self._define(parameters, centre, Product([root, self._narrowing]))
        offset = centre - np.concatenate([each._mean for each in priors])
        self._white = root(offset[None], inverse=True)
        slope = self._narrowing(root(parameters.slopes(misfit), transpose=True) + self._white)
        require_centred(parameters, slope[0], "most_likely")

    def __repr__(self) -> str:
        return described(self, self._misfit.controls, rank=len(self.eigenvalues))

    def direction(self, index: int) -> Any:
        """The change in the controls that goes with an eigenvalue, one prior deviation long."""
        return self._parameters.shaped(
            self._prior_root(self._narrowing.directions[[index]])[0], "direction"
        )

    def pcn(
        self,
        steps: int,
        *,
        record: ReducedFunctional | None = None,
        burn_in: int = 200,
        seed: int = 0,
    ) -> MarkovChain:
        """Sample the true posterior, by the preconditioned Crank-Nicolson chain about this one.

        A proposal keeps this Gaussian as it is, so only the posterior's departure from it decides,
        and the acceptance does not fall as the mesh is refined. Each step is one forward solve.

        Args:
            steps: How many are kept.
            record: Functionals of the same controls, whose values are kept.
            burn_in: The steps before those, in which the step size is tuned.
            seed: Of the random numbers.
        """
        parameters = self._parameters
        require_count(steps, "steps")
        require_count(burn_in, "burn_in")
        if record is not None:
            parameters.require_controls_of(record, "pcn's record")

        def departure(noise: Array) -> tuple[float, Array]:
            narrowed = self._narrowing(noise[None])
            parameters.assign(x := self._mean + self._prior_root(narrowed)[0])
            [white] = self._white + narrowed
            return self._misfit() + parameters.dot(white - noise, white + noise) / 2, x

        with parameters.at(self._mean):
            return walk(
                parameters, departure, record, steps, burn_in, checked_seed(seed, parameters)
            )


def parameters_of(misfit: ReducedFunctional, user: str) -> Parameters:
    if not isinstance(misfit, ReducedFunctional) or misfit._many:
        raise TypeError(f"{user} takes the misfit as a ReducedFunctional of one functional.")
    return Parameters(misfit.controls)


def require_centred(parameters: Parameters, slope: Array, remedy: str) -> None:
    """Give a notice unless a slope by white noise, which is Newton's step, is small. Collective."""
    if (distance := np.sqrt(parameters.dot(slope, slope))) > _OFF_CENTRE:
        notify(
            parameters.comm,
            f"the controls are {distance:.3g} standard deviations from the best fit, so its error "
            f"bars do not belong to them. Call {remedy} first, and see that no bound holds them.",
        )
