"""The shells that several tests share. Their numbers are constants, so that they share forms."""

from types import SimpleNamespace

import adjointfem as af
from adjointfem.physics import shell
import numpy as np
import ufl
from dolfinx import fem, mesh

CELLS = ["quadrilateral", "triangle"]


def model(*patches, cell="quadrilateral", E=1.0, nu=0.0, t=0.01, section=None, **options):
    surface = shell.surface_mesh(*patches, cell=cell)
    V = shell.function_space(surface)
    u, v = af.State(V), ufl.TestFunction(V)
    E, nu, t = (fem.Constant(surface, float(x)) for x in (E, nu, t))
    section = section(surface) if section else shell.Isotropic(E, nu, t, density=1)
    wall = shell.Shell(u, section, **options)
    m = SimpleNamespace(mesh=surface, V=V, u=u, v=v, E=E, nu=nu, t=t, shell=wall)
    m.R, m.x = wall.internal_work(v) * ufl.dx, ufl.SpatialCoordinate(surface)
    return m


def edge(m, axis, at=0.0):
    return mesh.locate_entities(m.mesh, 1, lambda x: np.isclose(x[axis], at, atol=1e-9))


def along(m, axis, at):
    return af.Domain(m.mesh, boundaries={"edge": lambda x: np.isclose(x[axis], at)}).ds("edge")


def mirrors(m, axes):
    return [bc for a in axes for bc in shell.symmetry(m.V, edge(m, "xyz".index(a)), a)]


def vector(m, *values):
    return fem.Constant(m.mesh, np.array(values, float))


def read(m, point):
    return af.Sensors(m.u, [point]).read()[0]


def cylinder(radius, angle, length):
    """About the y axis, from its crown; the normal points outward."""
    return lambda s, t: (radius * np.sin(angle * s), length * t, radius * np.cos(angle * s))


def rectangle(a, b):
    return lambda s, t: (a * s, b * t, 0)
