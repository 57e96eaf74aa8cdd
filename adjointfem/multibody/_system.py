"""A multibody system, and the problems that it makes."""

from mpi4py import MPI
import ufl
from numpy.typing import ArrayLike

from .._repr import counted, described
from ..engine.axis import Evolution
from ..engine.discretise import discretise
from ..linalg.options import Options
from ..physics._parameters import Parameter
from ..problems import AdaptiveTimes, ArcLength, LoadStepping, SteadyProblem, TransientProblem
from ..schemes import Scheme
from ..solvers.settings import Settings
from ..storage.restart import Restart
from ..storage.strategies import Folder, Storage
from ..variables.expressions import substitute, terminals, total
from ..variables.state import Rate, State
from ._assembly import Assembly, Matter
from ._checks import JointChecks
from ._frames import Frame, MovingFrame
from ._rigid import RigidBody
from ._springs import Spring


class System(Assembly):
    """Bodies, joints and loads, as one descriptor system of second order. Collective.

    With p the displacements and quaternions and l the multipliers, it is ``M(p) p'' + f(p, p', t) +
    G(p)^T l = 0`` and ``g(p, t) = 0``.

    Args:
        gravity: An acceleration of three components, which acts on all bodies.
        comm: The bodies' meshes must be spread over it.

    Example:
        >>> system = multibody.System(gravity=(0, 0, -10))
        >>> stone = multibody.RigidBody(system, mass=2, inertia=1)
        >>> system.transient(scheme=af.GeneralizedAlpha(0.8), times=times).solve()
        >>> float(system.evaluate(system.kinetic_energy()).real)  # m (g t)^2 / 2
        100.0
    """

    def __init__(
        self, *, gravity: Parameter | None = None, comm: MPI.Intracomm = MPI.COMM_WORLD
    ) -> None:
        super().__init__(gravity, comm)
        self.ground = MovingFrame(self, name="ground")
        """The frame that stands still."""

    def __repr__(self) -> str:
        parts = [part for part in self._parts if part is not self.ground]
        return described(self, counted(len(parts), "part"))

    def transient(
        self,
        *,
        scheme: Scheme,
        times: ArrayLike | AdaptiveTimes,
        storage: Storage | None = None,
        restart: Restart | Folder | None = None,
        petsc_options: Options | None = None,
    ) -> TransientProblem:
        """Its motion from the start, with the arguments of a ``TransientProblem``. Collective.

        The first accelerations and reactions follow from the constraints' second derivatives.
        Each solve refuses a joint that is redundant, or that the start violates.
        """
        states, checks = self._states(), JointChecks(self)
        # A constraint would cost DIRK its order, so free rigid bodies are given none.
        is_free = all(isinstance(part, RigidBody | MovingFrame | Spring) for part in self._parts)
        rates = [part._initial_rate for part in self._parts if part._state is not None]
        model = discretise(
            self._residual(is_free),
            states,
            settings=Settings.of(petsc_options),
            evolution=Evolution(scheme, times, None, rates, storage, restart),
            checks=[checks.require_independent, checks.require_consistent],
        )
        self._is_closed = True
        return TransientProblem._of(model)

    def steady(
        self,
        *,
        load_stepping: LoadStepping | ArcLength | None = None,
        petsc_options: Options | None = None,
    ) -> SteadyProblem:
        """Its equilibrium at rest, with the arguments of a ``SteadyProblem``. Collective."""
        states, residual = self._states(), self._residual()
        rates = [terminal for terminal in terminals(residual) if isinstance(terminal, Rate)]
        at_rest = substitute(residual, {rate: ufl.zero(*rate.ufl_shape) for rate in rates})
        model = discretise(
            at_rest,
            states,
            settings=Settings.of(petsc_options),
            checks=[JointChecks(self).require_independent],
            load_stepping=load_stepping,
        )
        self._is_closed = True
        return SteadyProblem._of(model)

    def kinetic_energy(self) -> ufl.Form:
        """That of all bodies, as a form."""
        return total(
            (
                m.density * ufl.dot(m.velocity, m.velocity)
                + ufl.dot(m.angular_velocity, m.spin_momentum)
            )
            / 2
            * m.measure
            for m in self._matter()
        )

    def potential_energy(self) -> ufl.Form:
        """That in strain and springs, and that of gravity, which is zero at the start. A form."""
        weights = [
            -m.density * ufl.dot(self._gravity, m.displacement) * m.measure for m in self._matter()
        ]
        return total([*weights, *(form for part in self._parts for form in part._stored_energy)])

    def angular_momentum(self, axis: Parameter, about: Parameter = (0, 0, 0)) -> ufl.Form:
        """That of all bodies, about an axis through a point, as a form."""
        direction, centre = self._direction(axis, "axis"), self._vector(about, "about")
        forms = []
        for m in self._matter():
            orbital = m.density * ufl.cross(m.start + m.displacement - centre, m.velocity)
            forms.append(ufl.dot(direction, orbital + m.spin_momentum) * m.measure)
        return total(forms)

    def _matter(self) -> list[Matter]:
        return [part._matter for part in self._parts if part._matter is not None]

    def _states(self) -> list[State]:
        if not self._matter():
            raise ValueError("The system has no body. Add a RigidBody, a Beam, a Shell or a Solid.")
        return [part._state for part in self._parts if part._state is not None]

    def _residual(self, is_free: bool = False) -> ufl.Form:
        poses = [part._pose for part in self._parts if isinstance(part, Frame) and part._pose]
        rows = [pose.settling_length() if is_free else pose.unit_length() for pose in poses]
        terms = [term for part in self._parts for term in part._residual()]
        return total([*terms, *(row * self.dx for row in rows)])
