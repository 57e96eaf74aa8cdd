"""Meshed solids under large rotation."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arguments import require_count
from ..physics import solid
from ..physics._parameters import Parameter, as_not_negative, as_positive
from ..physics.solid._hyperelastic import FiniteStrain
from ..symbolic.rates import Dt
from ..symbolic.residual import arguments_of
from ..variables.expressions import is_zero
from ..variables.state import State
from ._assembly import Assembly, Matter, Part
from ._frames import Frame
from ._rigid import Port, RigidMotion, starting_rate


class Solid(Part):
    """A 3-D mesh of a finite-strain material, whose ``displacement`` is a ``State``. Collective.

    The displacement holds the rigid motion too, which strains nothing.

    Args:
        system: The ``System`` that it joins.
        mesh: A 3-D mesh.
        material: A ``StVenantKirchhoff``, ``NeoHookean`` or ``Hyperelastic`` of ``physics.solid``.
        density: The mass of a unit of undeformed volume.
        damping: The time by which stress leads strain: Rayleigh's beta.
        degree: That of the displacement.
        initial_motion: A ``RigidMotion``; by default it starts at rest.
        name: For messages; by default its class and a number.

    Attributes:
        mesh: Its mesh.
        dx: The measure over it.
        position: Where each point is, in global axes.
        displacement: That of each point, from the start.
        velocity: That of each point.

    Example:
        >>> cube = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1)
        >>> block = multibody.Solid(system, cube, solid.NeoHookean(1e6, 0.3), density=1000)
    """

    def __init__(
        self,
        system: Assembly,
        mesh: Mesh,
        material: FiniteStrain,
        *,
        density: Parameter,
        damping: Parameter = 0,
        degree: int = 2,
        initial_motion: RigidMotion | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(system, name)
        if not (isinstance(mesh, Mesh) and mesh.topology.dim == 3):
            raise ValueError("A Solid needs a 3-D mesh, such as read_mesh(path).mesh.")
        if not isinstance(material, FiniteStrain):
            raise TypeError(
                "A Solid needs a material that rotation does not strain: solid.StVenantKirchhoff, "
                f"NeoHookean or Hyperelastic, not a {type(material).__name__}."
            )
        require_count(degree, "A solid's degree")
        density, damping = as_positive(density, "density"), as_not_negative(damping, "damping")
        self.mesh, self._motion, self._degree = mesh, initial_motion, degree
        self.dx = ufl.Measure("dx", mesh, metadata={"quadrature_degree": 2 * degree})
        u = self._state = State(fem.functionspace(mesh, ("Lagrange", degree, (3,))), self.name)
        v = self.test = ufl.TestFunction(u.function_space)
        """For ``add_term``."""
        start = ufl.SpatialCoordinate(mesh)
        self.displacement, self.position, self.velocity = u, start + u, Dt(u)
        self.stress = material.stress(u)
        """Cauchy's, in global axes."""
        self.mass = density * self.dx
        """As a form."""

        work = solid.inertia(u, v, density) + material.internal_work(u, v)
        if not is_zero(damping):
            work += material.rayleigh_damping(u, v, density, beta=damping)
        self._add((work - density * ufl.dot(system._gravity, v)) * self.dx)
        self._stored_energy.append(material.strain_energy(u) * self.dx)
        self._matter = Matter(self.dx, density, start, u, self.velocity)
        if rates := starting_rate(system, initial_motion, start):
            self._initial_rate = ufl.as_vector(rates[:3])
        self._join()

    def frame(self, face: ufl.Measure) -> Frame:
        """The rigid motion that fits a face best, with its point at the centroid. Collective.

        ``face`` is a measure such as ``domain.ds("bore")``. The face may deform about that motion,
        so loads on the frame spread over it as a linear traction, and do not stiffen it.
        """
        is_face = isinstance(face, ufl.Measure) and face.integral_type() == "exterior_facet"
        if not (is_face and face.ufl_domain() == self.mesh.ufl_domain()):
            raise ValueError('A solid\'s frame needs a face of its mesh, such as domain.ds("end").')
        ds, start = face(degree=2 * self._degree), ufl.SpatialCoordinate(self.mesh)
        if not (area := self._system.evaluate(1 * ds).real):
            raise ValueError(f"The face for a frame of {self.name!r} holds no facet.")
        centroid = np.array([self._system.evaluate(x * ds).real / area for x in start])
        port = Port(
            self._system, centroid, self._motion, f"{self.name} at {tuple(centroid.tolist())}"
        )

        arm = start - port.origin
        turned = port._turn.rotate(arm)
        gap = self.displacement - port.displacement - port._turn.shift(arm)
        traction, virtual = (a + ufl.cross(b, turned) for a, b in (port._multipliers, port._tests))
        on_port = port._pose.work(traction, ufl.cross(turned, traction))
        self._add((ufl.dot(gap, virtual) + on_port - ufl.dot(traction, self.test)) * ds)
        return port

    def add_term(self, term: ufl.Form) -> None:
        """Add a form in ``test`` to the residual, such as a ``solid.follower_pressure``."""
        if not isinstance(term, ufl.Form) or set(arguments_of(term)) != {self.test}:
            raise TypeError(f"A term of {self.name!r} must be a form in its test function, test.")
        self._add(term)
