"""Exact discrete derivatives of finite element simulations, on FEniCSx.

Import it before DOLFINx and PETSc: it loads MPI first, which some of their builds need.
"""

try:
    import mpi4py.MPI  # noqa: F401
    import dolfinx  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"adjointfem needs DOLFINx 0.11 with PETSc, and {error.name} is missing. On Linux, "
        'pip install "adjointfem[dolfinx]" brings it; or install adjointfem into an environment '
        "that has DOLFINx from conda, Spack or Docker.",
        name=error.name,
    ) from error

from .forms import DirichletBC, Dt, State, Time
from .functionals import AtEnd, AtTime, TimeIntegral
from .io import Domain, FieldSeries, plot_fields, read_mesh, write_fields
from .problems import Snapshot, SteadyProblem, TransientProblem
from .schemes import BDF, DIRK, AdamsMoulton, Bossak, GeneralizedAlpha, Newmark, Theta
from .sensitivity import ReducedFunctional, TaylorResult, taylor_test
from .solvers import SolverError

__all__ = [
    "BDF",
    "DIRK",
    "AdamsMoulton",
    "AtEnd",
    "AtTime",
    "Bossak",
    "DirichletBC",
    "Domain",
    "Dt",
    "FieldSeries",
    "GeneralizedAlpha",
    "Newmark",
    "ReducedFunctional",
    "Snapshot",
    "SolverError",
    "State",
    "SteadyProblem",
    "TaylorResult",
    "Theta",
    "Time",
    "TimeIntegral",
    "TransientProblem",
    "plot_fields",
    "read_mesh",
    "taylor_test",
    "write_fields",
]
