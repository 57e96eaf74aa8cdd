"""Plates and shells under any rotation."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..physics._layers import Section
from ..physics._parameters import Parameter, as_not_negative, as_parameter
from ..physics.shell._fields import require_surface
from ..physics.shell._wall import Variation, Wall
from ..symbolic.lumping import lumped
from ..variables.expressions import Expr, is_zero
from ..variables.state import State
from ._assembly import Assembly, Matter, Part
from ._frames import Frame
from ._poses import Pose
from ._rigid import Port, RigidMotion, starting_rate

_STRAIGHT = 1e-2
"""An edge is that if its second moment across is less than this part of that along it."""


class Shell(Part, Wall):
    """A plate or a shell of ``physics.shell``, which may turn any number of times. Collective.

    Its rotations are quaternions, as a ``Beam``'s are. Its stresses are in the axes at the start.

    Args:
        system: The ``System`` that it joins.
        mesh: Triangles or quadrilaterals in 3-D.
        section: A ``shell.Isotropic``, or one of ``physics.laminate``, with a density.
        offset: The height of the section's middle above the mesh.
        direction: A laminate's zero angle, as in ``shell.Shell``.
        outward: A vector towards the top, as there.
        damping: The time by which stress leads strain.
        initial_motion: A ``RigidMotion``; by default it starts at rest.
        name: For messages; by default its class and a number.

    Attributes:
        mesh: Its mesh.
        dx: The measure over it.
        position: Where each point of the mesh is, in global axes.
        displacement: That of each point, from the start.
        velocity: That of each point.
        angular_velocity: That of the section, in global axes.
        mass: As a form.

    Example:
        >>> sheet = shell.surface_mesh((lambda s, t: (s, t, 0), (2, 2)))
        >>> panel = multibody.Shell(system, sheet, shell.Isotropic(70e9, 0.3, 0.002, density=2700))
    """

    def __init__(
        self,
        system: Assembly,
        mesh: Mesh,
        section: Section,
        *,
        offset: Parameter = 0,
        direction: Parameter = None,
        outward: Parameter = None,
        damping: Parameter = 0,
        initial_motion: RigidMotion | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(system, name)
        require_surface(mesh)
        self.mesh, self._motion, damping = mesh, initial_motion, as_not_negative(damping, "damping")
        self.dx = ufl.Measure("dx", mesh, metadata={"quadrature_degree": 4})
        self._state = State(fem.functionspace(mesh, ("Lagrange", 2, (7,))), self.name)
        self._pose = pose = Pose(self._state)
        self._make_wall(mesh, section, pose.displacement, pose.turn, offset, direction, outward, 0)
        start, self._virtual = (
            ufl.SpatialCoordinate(mesh),
            Variation(pose.virtual_displacement, pose.virtual_rotation),
        )
        self.displacement, self.position, self.velocity = (
            pose.displacement,
            start + pose.displacement,
            pose.velocity,
        )
        self.angular_velocity = spin = pose.turn.rotate(pose.spin)

        work = self._work(self._virtual) + self._weight_work(self._virtual, system._gravity)
        work += self._inertial_work(
            self._virtual, pose.acceleration, spin, pose.turn.rotate(pose.spin_rate)
        )
        self._add(
            (work if is_zero(damping) else work + self._work(self._virtual, damping)) * self.dx
        )
        self._add(lumped(pose.unit_length() * ufl.dx(mesh)))
        # Its own measure, as the rule of its strains would spread to the others' integrals.
        self._stored_energy.append(self.strain_energy * self.dx(degree=2))

        mass, first, second = self._inertias
        height, swing = first / mass, ufl.cross(spin, self._director)
        momentum = second * spin - first * height * ufl.cross(self._director, swing)
        centre = start + height * self._surface.normal
        moved = (
            self.position + height * self._director - centre
            if not is_zero(height)
            else self.displacement
        )
        self._matter = Matter(
            self.dx, mass, centre, moved, self.velocity + height * swing, spin, momentum
        )
        self.mass = mass * self.dx
        if rates := starting_rate(system, initial_motion, start):
            self._initial_rate = ufl.as_vector(rates)
        self._join()

    def frame(self, part: ufl.Measure) -> Frame:
        """The rigid motion that fits an edge or a region best, at its centroid. Collective.

        ``part`` is a measure such as ``domain.ds("root")``. It may deform about that motion, as a
        ``Solid``'s face may. A straight edge takes the moment about itself by its rotations.
        """
        is_part = isinstance(part, ufl.Measure) and part.integral_type() in (
            "cell",
            "exterior_facet",
        )
        if not (is_part and part.ufl_domain() == self.mesh.ufl_domain()):
            raise ValueError(
                'A shell\'s frame needs an edge or a region, such as domain.ds("root").'
            )
        measure, start, evaluate = (
            part(degree=4),
            ufl.SpatialCoordinate(self.mesh),
            self._system.evaluate,
        )
        if not (size := evaluate(1 * measure).real):
            raise ValueError(f"The part for a frame of {self.name!r} is empty.")
        centroid = np.array([evaluate(x * measure).real / size for x in start])
        port = Port(
            self._system, centroid, self._motion, f"{self.name} at {tuple(centroid.tolist())}"
        )
        arm, own, turn = start - port.origin, self._pose, port._turn
        spread = [[evaluate(a * b * measure).real / size for a in arm] for b in arm]
        moments, axes = np.linalg.eigh(spread)
        is_straight = moments[1] < _STRAIGHT * moments[2]
        axis = turn.rotate(
            self._system._vector(is_straight * moments[2] ** 0.5 * axes[:, 2], "axis")
        )

        turned = turn.rotate(arm)
        gap = self.displacement - port.displacement - turn.shift(arm)
        twist = 2 * (own.turn * turn.conjugate).vector
        (traction, couple), (virtual, spin) = (
            (a + ufl.cross(b, turned), ufl.dot(b, axis) * axis)
            for a, b in (port._multipliers, port._tests)
        )
        on_port = port._pose.work(traction, ufl.cross(turned, traction) + couple)
        rows = ufl.dot(gap, virtual) + ufl.dot(twist, spin)
        self._add((rows + on_port - own.work(traction, couple)) * measure)
        return port

    def apply_force(self, force: Parameter, *, follows: bool = False) -> None:
        """Add a force for each unit of area. One that ``follows`` turns with the sections."""
        vector: Expr = as_parameter(force, "A force", [(3,)])
        load = self._pose.turn.rotate(vector) if follows else vector
        self._add(-ufl.dot(load, self._virtual.displacement) * self.dx)

    def apply_pressure(self, pressure: Parameter) -> None:
        """Add one on its top, which follows it."""
        self._add(self._pressure_work(self._virtual, pressure, follows=True) * self.dx)
