"""How light can a plate be, if a pulse of pressure must not overstress it anywhere, at any time?

A steel panel, 1.2 m x 0.8 m, is clamped all round. A pressure of 100 kPa rises and falls in 10 ms,
and the panel rings on, with some damping. Over its thickness, between 4 and 30 mm,

    minimise  the mass,
    where  KS = ln(mean exp(50 s)) / 50 <= 1,   s = the von Mises stress on the faces / 200 MPa.

The mean is over the panel and over time. So one smooth constraint stands for the stress at every
point and step, and one backward sweep gives its derivative by the thickness of every cell.

The design starts from the uniform plate that just meets the limit. KS lies below the true peak, by
a gap that depends on the design, so the uniform plate of the same peak is weighed too. By symmetry
a quarter of the panel is enough; the panel's centre is at the origin.

    mpirun -n 2 python demos/plate_thickness.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import plate, solid
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, largest, quads
from scipy.optimize import brentq

CORNER, THINNEST, THICKEST, FILTER_RADIUS = (0.6, 0.4), 4.0, 30.0, 0.03
E, NU, DENSITY, DAMPING, LIMIT = 210e9, 0.3, 7850.0, 100.0, 200.0
PRESSURE, PULSE, END = 100e3, 0.01, 0.02
MM, MPA = 1e-3, 1e6  # the units of thicknesses and of stresses
demo = Demo(__file__, quick="a coarse model, and few iterations", lenient=True)
order, cells, steps, iterations = (1, (12, 8), 20, 12) if demo.quick else (2, (24, 16), 80, 200)

quarter = quads(cells, high=CORNER)
dx, V = ufl.dx(quarter, degree=2 * order + 2), plate.function_space(quarter, order)
u, v, t = af.State(V), ufl.TestFunction(V), af.Time(quarter)
rim, cuts = boundary(quarter, x=CORNER[0], y=CORNER[1]), boundary(quarter, x=0, y=0)

# The filter keeps ribs and grooves wider than the cells.
sizes = design.densities(quarter, THICKEST)
thickness = design.HelmholtzFilter(sizes, FILTER_RADIUS)
steel = plate.ReissnerMindlin(E, NU, thickness * MM)

pulse = ufl.conditional(t < PULSE, PRESSURE * ufl.sin(np.pi * t / PULSE) ** 2, 0)
damping = DAMPING * steel.mass(DENSITY) * af.Dt(plate.deflection(u))
R = steel.inertia(u, v, DENSITY) + steel.internal_work(u, v) + plate.load(v, pulse - damping)
bcs, times = plate.clamped(V, rim) + plate.symmetry(V, cuts), np.linspace(0, END, steps + 1)
problem = af.TransientProblem(R * dx, u, bcs, scheme=af.Newmark(), times=times)

stress = solid.von_mises(steel.surface_stress(u)) / MPA
mass = af.ReducedFunctional(4 * steel.mass(DENSITY) * dx, problem, sizes)
KS = af.ReducedFunctional(af.KS(stress / LIMIT, dx(degree=2 * order), rho=50), problem, sizes)

# Stresses peak at the cells' edges, where no quadrature point is, so look at nodes instead.
nodes = fem.functionspace(quarter, ("DG", order))
nodal_stress = fem.Expression(stress, nodes.element.interpolation_points)
present, envelope = fem.Function(nodes), fem.Function(nodes)


def peak_stress(size: float | None = None) -> float:
    """Of the present design, or of a uniform one. It leaves each node's peak in the envelope."""

    def record(_: af.Snapshot) -> None:
        present.interpolate(nodal_stress)
        np.maximum(envelope.x.array, present.x.array, out=envelope.x.array)

    if size is not None:
        sizes.x.array[:] = size
    envelope.x.array[:] = 0
    problem.solve(callback=record)
    return largest(envelope)


uniform = brentq(lambda size: np.log(KS(size)), THINNEST, THICKEST, rtol=1e-6)
uniform_mass = mass(uniform)
demo.report(uniform_thickness=uniform, uniform_mass=uniform_mass)
demo.report(uniform_ks=KS(), uniform_peak_stress=peak_stress())

# The stress peak jumps from place to place, and only the conservative steps keep under the limit.
result = af.minimize(
    mass,
    method=af.MMA(conservative=True, change=0.01),
    bounds=(THINNEST, THICKEST),
    constraints=af.Constraint(KS, upper=1),
    max_iterations=iterations,
)
peak = peak_stress()

fields = {"thickness (mm)": thickness, "largest stress over time (MPa)": envelope}
title = f"A quarter of the panel: {result.value:.1f} kg in all, down from {uniform_mass:.1f} kg"
demo.show(fields, title, result.history)

as_strong = brentq(lambda size: np.log(peak_stress(size) / peak), THINNEST, THICKEST, rtol=1e-4)
demo.report(mass=result.value, peak_stress=peak, saving=1 - result.value / uniform_mass)
demo.require("convergence", result.converged)
demo.check("ks", result.constraints[0], over=0.99, under=1 + 1e-5)
demo.check("saving_at_equal_peak", 1 - result.value / mass(as_strong), over=0.25)
demo.finish(iterations=result.iterations)
