"""How far to trust a fit: priors, posteriors, error bars, and where to measure next."""

from ._errors import ErrorEstimate, refine_until
from ._estimate import Estimate
from ._gaussian import Gaussian, Placement, Prediction
from ._laplace import LaplacePosterior, most_likely
from ._pcn import MarkovChain
from ._priors import BiLaplacianPrior, MaternPrior, NormalPrior, Prior

__all__ = [
    "BiLaplacianPrior",
    "ErrorEstimate",
    "Estimate",
    "Gaussian",
    "LaplacePosterior",
    "MarkovChain",
    "MaternPrior",
    "NormalPrior",
    "Placement",
    "Prediction",
    "Prior",
    "most_likely",
    "refine_until",
]
