"""Geometrically exact beams, after Reissner and Simo."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, meshtags
from numpy.typing import ArrayLike

from .._arguments import require_count
from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from ..physics._parameters import Parameter, as_not_negative, as_parameter
from ..physics._rotations import Quaternion, triple
from ..symbolic.rates import Dt
from ..variables.expressions import Expr, components, is_zero
from ..variables.state import State
from ._assembly import Assembly, Matter, Part, plain_numbers
from ._frames import Frame
from ._lines import vertex_at
from ._poses import Pose
from ._rigid import Port, RigidMotion, starting_rate
from ._sections import Section


class Beam(Part):
    """A line of rigid sections that stretches, shears, twists and bends, by any amount. Collective.

    A section's x is along its cell, its z is towards ``up``, and y is ``z x x``. With A0 those axes
    at the start, t the tangent there and R the section's rotation, the strains are ``A0^T (R^T r' -
    t)`` and the curvatures are ``A0^T axial(R^T R')``.

    Displacements and quaternions are continuous. The quaternions have unit length at the nodes and
    are normalised between them, so a rigid rotation strains nothing. Stresses are integrated at
    ``degree`` points of a cell, which avoids locking; ``dx`` has those points.

    Args:
        system: The ``System`` that it joins.
        mesh: Lines in 3-D: straight or curved, in one piece or several.
        section: A ``Section``.
        up: A direction along which the beam nowhere runs.
        damping: The time by which stress leads strain.
        degree: That of the displacements and quaternions.
        initial_motion: A ``RigidMotion``; by default it starts at rest.
        name: For messages; by default its class and a number.

    Attributes:
        mesh: The mesh of its line.
        dx: The measure along it.
        position: Where each section's centre is, in global axes.
        displacement: That of the centre.
        velocity: That of the centre.
        angular_velocity: That of the section, in global axes.

    Example:
        >>> rod = multibody.circular_section(0.01, E=210e9, nu=0.3, density=7850)
        >>> line = multibody.line_mesh([(0, 0, 0), (1, 0, 0)], cells=4)
        >>> beam = multibody.Beam(system, line, rod)
        >>> clamp = multibody.Fixed(system.ground, beam.frame((0, 0, 0)))
    """

    def __init__(
        self,
        system: Assembly,
        mesh: Mesh,
        section: Section,
        *,
        up: Parameter = (0, 0, 1),
        damping: Parameter = 0,
        degree: int = 2,
        initial_motion: RigidMotion | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(system, name)
        if not (isinstance(mesh, Mesh) and (mesh.topology.dim, mesh.geometry.dim) == (1, 3)):
            raise ValueError("A Beam needs a mesh of lines in 3-D, such as line_mesh makes.")
        if not isinstance(section, Section):
            raise TypeError(f"section must be a multibody.Section, not {section!r}.")
        require_count(degree, "A beam's degree")
        self.mesh, self._motion = mesh, initial_motion
        self._ports: dict[tuple[float, ...], tuple[Port, Array]] = {}
        self.dx = ufl.Measure("dx", mesh, metadata={"quadrature_degree": 2 * degree - 1})
        self._fine_dx = self.dx(degree=2 * degree + 1)
        self._state = State(fem.functionspace(mesh, ("Lagrange", degree, (7,))), self.name)
        self._pose = pose = Pose(self._state)
        self._tangent = _unit(ufl.Jacobian(mesh)[:, 0])
        self._starting_axes = _section_axes(mesh, self._tangent, up)

        start = ufl.SpatialCoordinate(mesh)
        self.displacement, self.velocity = pose.displacement, pose.velocity
        self.position = start + pose.displacement
        self.angular_velocity = pose.turn.rotate(pose.spin)
        self.axes = pose.turn.matrix * self._starting_axes
        """The section's x, y and z now, as the columns of a matrix."""
        self._add_stiffness(section, as_not_negative(damping, "damping"))
        self._add_inertia(section)
        at_nodes = self.dx(scheme="GLL", degree=2 * degree - 1)
        self._add(pose.unit_length() * at_nodes)
        if rates := starting_rate(system, initial_motion, start):
            self._initial_rate = ufl.as_vector(rates)
        self._join()

    def frame(self, point: ArrayLike) -> Frame:
        """The section at a vertex of the mesh, for joints, loads and functionals. Collective."""
        numbers = plain_numbers(point, "A beam's point")
        if numbers is None or numbers.shape != (3,):
            raise ValueError(f"A beam's frame needs a point of three numbers, not {point!r}.")
        vertex, place = vertex_at(self.mesh, numbers)
        if (key := tuple(place.tolist())) not in self._ports:
            port = Port(self._system, place, self._motion, f"{self.name} at {key}")
            self._ports[key] = port, vertex
        return self._ports[key][0]

    def apply_force(self, force: Parameter, *, follows: bool = False) -> None:
        """Add a force for each unit of length. One that ``follows`` turns with the sections."""
        load = self._load(force, "A force", follows)
        self._add(-self._pose.work(load, ufl.zero(3)) * self._fine_dx)

    def apply_moment(self, moment: Parameter, *, follows: bool = False) -> None:
        """Add a moment for each unit of length. One that ``follows`` turns with the sections."""
        load = self._load(moment, "A moment", follows)
        self._add(-self._pose.work(ufl.zero(3), load) * self._fine_dx)

    def fibre_strain(self, y: Parameter, z: Parameter) -> Expr:
        """The strain along the beam at a point of its section. Times E, it is the stress."""
        y, z = as_parameter(y, "y"), as_parameter(z, "z")
        return self.strains[0] + z * self.curvatures[1] - y * self.curvatures[2]

    def _load(self, value: Parameter, name: str, follows: bool) -> Expr:
        vector = as_parameter(value, name, [(3,)])
        return self._pose.turn.rotate(vector) if follows else vector

    def _along(self, field: Expr) -> Expr:
        """The derivative by the length at the start."""
        return ufl.dot(ufl.grad(field), self._tangent)

    def _add_stiffness(self, section: Section, damping: Expr) -> None:
        pose, axes, t = self._pose, self._starting_axes, self._tangent
        turn, slope = pose.turn, self._along(pose.state)
        stretch = triple(slope, 0)
        self.strains = axes.T * (turn.conjugate.shift(t + stretch) + stretch)
        """Extension, and shear along y and z."""
        self.curvatures = axes.T * turn.turning(Quaternion.within(slope))
        """Twist, and bending about y and z."""
        pairs = list(zip(section._stiffnesses(), (self.strains, self.curvatures), strict=True))
        self.forces, self.moments = (
            stiffness * (strain if is_zero(damping) else strain + damping * Dt(strain))
            for stiffness, strain in pairs
        )
        """The resultants in the section's axes, on the face that looks along x."""
        n, m = (turn.rotate(axes * resultant) for resultant in (self.forces, self.moments))
        virtual = ufl.as_vector([self._along(pose.test[i]) for i in range(6)])
        lever = ufl.dot(ufl.cross(t + stretch, n), pose.virtual_rotation)
        self._add(
            (ufl.dot(n, triple(virtual, 0)) + ufl.dot(m, triple(virtual, 3)) - lever) * self.dx
        )
        energy = sum(ufl.dot(strain, stiffness * strain) for stiffness, strain in pairs) / 2
        self._stored_energy.append(energy * self.dx)

    def _add_inertia(self, section: Section) -> None:
        pose, axes, dx = self._pose, self._starting_axes, self._fine_dx
        density, principal = section._inertias()
        inertia = axes * principal * axes.T
        weight = pose.work(density * self._system._gravity, ufl.zero(3))
        self._add((pose.inertial_work(density, inertia) - weight) * dx)
        self.mass = density * dx
        """As a form."""
        start, momentum = ufl.SpatialCoordinate(self.mesh), pose.turn.rotate(inertia * pose.spin)
        self._matter = Matter(
            dx, density, start, pose.displacement, pose.velocity, self.angular_velocity, momentum
        )

    def _residual(self) -> list[ufl.Form]:
        """Its ties come last, as one set of tags must hold all their vertices."""
        if not self._ports:
            return self._terms
        ports, vertices = zip(*self._ports.values(), strict=True)
        numbers = np.repeat(np.arange(len(ports), dtype=np.int32), list(map(len, vertices)))
        order = np.argsort(indices := np.concatenate(vertices))
        tags = meshtags(self.mesh, 0, indices[order], numbers[order])
        dP = ufl.Measure("dP", self.mesh, subdomain_data=tags, metadata={"quadrature_degree": 1})
        return [*self._terms, *(self._tie(port) * dP(i) for i, port in enumerate(ports))]

    def _tie(self, port: Port) -> Expr:
        own, other = self._pose, port._pose
        gaps = own.displacement - other.displacement, 2 * (other.turn.conjugate * own.turn).vector
        rows = sum(ufl.dot(gap, test) for gap, test in zip(gaps, port._tests, strict=True))
        return rows + other.work(*port._multipliers) - own.work(*port._multipliers)


def _unit(vector: Expr) -> Expr:
    return vector / ufl.sqrt(ufl.dot(vector, vector))


def _section_axes(mesh: Mesh, tangent: Expr, up: Parameter) -> Expr:
    """A matrix whose columns are x, y and z."""
    upward = as_parameter(up, "up", [(3,)])
    if (numbers := plain_numbers(up, "up")) is not None:
        chords = np.diff(mesh.geometry.x[mesh.geometry.dofmaps[0][:, :2]], axis=1)[:, 0]
        sines = np.linalg.norm(np.cross(chords, numbers), axis=1)
        lengths = np.linalg.norm(chords, axis=1) * np.linalg.norm(numbers)
        if on_any_rank(comm_of(mesh), (sines <= 1e-6 * lengths).any()):
            raise ValueError(
                f"The beam runs along up={tuple(numbers.tolist())} somewhere, which leaves its "
                "section's axes open. Give another up."
            )
    y = _unit(ufl.cross(upward, tangent))
    return ufl.as_matrix([components(axis) for axis in (tangent, y, ufl.cross(tangent, y))]).T
