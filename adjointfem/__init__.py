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

from ._bundled import declare_bundled as _declare_bundled
from ._ending import end_job_on_failure as _end_job_on_failure
from ._profile import Profile
from ._progress import show_progress
from .conditions import DistributedCoupling, PeriodicBC, RigidCoupling, SlipBC, Tie
from .engine.transfer import Transfer
from .ensembles import Cases, Groups
from .functionals import (
    KS,
    AtEnd,
    AtFrequency,
    AtTime,
    BandIntegral,
    CVaR,
    Functional,
    InducedExponential,
    Misfit,
    PNorm,
    Sensors,
    TimeIntegral,
    compose,
    integrate,
    smooth_maximum,
    smooth_minimum,
)
from .io import (
    Domain,
    FieldSeries,
    Measurements,
    SensorPositions,
    ShellDeck,
    load_fields,
    plot_fields,
    plot_history,
    read_measurements,
    read_mesh,
    read_sensor_positions,
    read_shell_deck,
    save_fields,
    write_fields,
    write_history,
    write_mesh,
)
from .laws import Operation, PointSource, Tabulated
from .optimize import (
    LBFGS,
    MMA,
    AugmentedLagrangian,
    Constraint,
    Continuation,
    LocalConstraint,
    NewtonKrylov,
    OptimalityCriteria,
    OptimizationResult,
    SciPy,
    minimize,
)
from .problems import (
    AdaptiveTimes,
    ArcLength,
    LoadStepping,
    Snapshot,
    SteadyProblem,
    TransientProblem,
)
from .schemes import (
    BDF,
    DIRK,
    IMEX,
    SSPRK,
    AdamsMoulton,
    Bossak,
    Gauss,
    GeneralizedAlpha,
    Newmark,
    Radau,
    RungeKutta,
    SplitPart,
    Splitting,
    Theta,
)
from .sensitivity import (
    DifferenceTable,
    ReducedFunctional,
    RieszMap,
    Sobolev,
    TaylorResult,
    complex_step,
    finite_differences,
    taylor_test,
)
from .solvers import FieldSplit, Multigrid, Picard, SolverError
from .spectral import (
    BucklingProblem,
    FrequencyResponse,
    LimitProblem,
    ModalProblem,
    PeriodicProblem,
)
from .storage import Binomial, InMemory, OnDisk, Restart, TwoLevel
from .symbolic.history import InternalVariable, Previous
from .symbolic.labels import explicit, labelled
from .symbolic.lumping import lumped
from .symbolic.prestress import prestress
from .symbolic.rates import Dt
from .terms.boundary import DirichletBC
from .terms.bounds import Bounds
from .variables.series import TimeSeries
from .variables.shape import Shape
from .variables.state import Frequency, State, Time

_declare_bundled()
_end_job_on_failure()

__all__ = [
    "BDF",
    "DIRK",
    "IMEX",
    "KS",
    "LBFGS",
    "MMA",
    "SSPRK",
    "AdamsMoulton",
    "AdaptiveTimes",
    "ArcLength",
    "AtEnd",
    "AtFrequency",
    "AtTime",
    "AugmentedLagrangian",
    "BandIntegral",
    "Binomial",
    "Bossak",
    "Bounds",
    "BucklingProblem",
    "CVaR",
    "Cases",
    "Constraint",
    "Continuation",
    "DifferenceTable",
    "DirichletBC",
    "DistributedCoupling",
    "Domain",
    "Dt",
    "FieldSeries",
    "FieldSplit",
    "Frequency",
    "FrequencyResponse",
    "Functional",
    "Gauss",
    "GeneralizedAlpha",
    "Groups",
    "InMemory",
    "InducedExponential",
    "InternalVariable",
    "LimitProblem",
    "LoadStepping",
    "LocalConstraint",
    "Measurements",
    "Misfit",
    "ModalProblem",
    "Multigrid",
    "Newmark",
    "NewtonKrylov",
    "OnDisk",
    "Operation",
    "OptimalityCriteria",
    "OptimizationResult",
    "PNorm",
    "PeriodicBC",
    "PeriodicProblem",
    "Picard",
    "PointSource",
    "Previous",
    "Profile",
    "Radau",
    "ReducedFunctional",
    "Restart",
    "RieszMap",
    "RigidCoupling",
    "RungeKutta",
    "SciPy",
    "SensorPositions",
    "Sensors",
    "Shape",
    "ShellDeck",
    "SlipBC",
    "Snapshot",
    "Sobolev",
    "SolverError",
    "SplitPart",
    "Splitting",
    "State",
    "SteadyProblem",
    "Tabulated",
    "TaylorResult",
    "Theta",
    "Tie",
    "Time",
    "TimeIntegral",
    "TimeSeries",
    "Transfer",
    "TransientProblem",
    "TwoLevel",
    "complex_step",
    "compose",
    "explicit",
    "finite_differences",
    "integrate",
    "labelled",
    "load_fields",
    "lumped",
    "minimize",
    "plot_fields",
    "plot_history",
    "prestress",
    "read_measurements",
    "read_mesh",
    "read_sensor_positions",
    "read_shell_deck",
    "save_fields",
    "show_progress",
    "smooth_maximum",
    "smooth_minimum",
    "taylor_test",
    "write_fields",
    "write_history",
    "write_mesh",
]
