"""Is the adjoint exact to the last digits? The complex step on a vibrating, perforated strip.

A strip of thickness b is clamped at its left end. A pulse of force f on its right end bends it, and
it then vibrates freely. In plane stress, with a little Kelvin-Voigt damping eta,

    density b d2u/dt2 = div(b (sigma + eta dsigma/dt)),    sigma = 2 mu eps + lambda tr(eps) I.

There are four functionals: the mass, the compliance (f . u, integrated over time), and two smooth
maxima of the von Mises stress over space and time. Each is analytic in b, so along a direction d

    Im J(b + i h d) / h = dJ[d] + O(h^2).

Unlike a finite difference, this subtracts nothing, so h may be as small as we like. Its distance
from the adjoint's dJ[d] must fall as h^2 to round-off and stay there, for every time scheme.

It needs the complex build of DOLFINx: pip's extra `dolfinx-complex`, in an environment of its own.
In a checkout, `make setup-complex` makes one:

    .venv-complex/bin/python demos/complex_step.py
"""

from time import perf_counter

import adjointfem as af
from adjointfem.schemes import Scheme
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from harness import MESHES, Demo, in_cells, size_of
from ufl import grad, inner, sym, tr

SCHEMES = {
    "Newmark": af.Newmark(),
    **{f"DIRK {order}": af.DIRK(order) for order in (2, 3, 4)},
    **{f"BDF {order}": af.BDF(order) for order in (1, 2, 3)},
    **{f"AdamsMoulton {order}": af.AdamsMoulton(order) for order in (1, 2)},
}
PULSE, TIME_STEP, TOLERANCE = 50.0, 0.25, 1e-10
demo, started = Demo(__file__, quick="take 40 time steps, not 1,000"), perf_counter()
times = TIME_STEP * np.arange(41 if demo.quick else 1001)
steps = [10.0**-k for k in range(4, 17, 6 if demo.quick else 2)]
if not np.issubdtype(default_scalar_type, np.complexfloating):
    demo.stop(
        "this demo needs the complex build of DOLFINx. Install the extra dolfinx-complex in an "
        "environment of its own; in a checkout, `make setup-complex` makes .venv-complex"
    )

# The strip, its thickness, and the direction in which the thickness changes.
domain = af.read_mesh(MESHES / "perforated_strip.msh")
mesh, dx, tip = domain.mesh, domain.dx, domain.ds("right")
V, Q = fem.functionspace(mesh, ("Lagrange", 1, (2,))), fem.functionspace(mesh, ("DG", 0))
u, v, t = af.State(V, "displacement"), ufl.TestFunction(V), af.Time(mesh)
b, direction = fem.Function(Q, name="thickness"), fem.Function(Q)
b.interpolate(lambda x: 1.2 - 0.1 * x[0])
direction.interpolate(lambda x: 1 + 0.5 * np.cos(3 * x[0] + 2 * x[1]))

# The residual. The slowest mode has a period of about 100.
# BDF 3 amplifies undamped modes with omega dt near 1; eta = 0.4 dt is enough to hold them down.
E, nu, density, eta = 1000.0, 0.3, 1000.0, 0.1
mu, lam = E / (2 * (1 + nu)), E * nu / (1 - nu**2)
sigma = 2 * mu * sym(grad(u)) + lam * tr(grad(u)) * ufl.Identity(2)
f = ufl.as_vector([0, -0.03]) * ufl.conditional(t < PULSE, ufl.sin(np.pi * t / PULSE) ** 2, 0)
R = density * b * inner(af.Dt(u, 2), v) * dx - inner(f, v) * tip
R += b * inner(sigma + eta * af.Dt(sigma), grad(v)) * dx
clamp = af.DirichletBC(V, 0.0, domain.facets("left"))

# The functionals. The small term gives the root a derivative where the stress is zero.
sxx, syy, sxy = sigma[0, 0], sigma[1, 1], sigma[0, 1]
von_mises = ufl.sqrt(sxx**2 - sxx * syy + syy**2 + 3 * sxy**2 + 0.01**2)
functionals = {
    "mass": af.AtEnd(b * dx),
    "compliance": af.TimeIntegral(inner(f, u) * tip),
    "KS": af.KS(von_mises, dx, rho=30),
    "induced exponential": af.InducedExponential(von_mises, dx, rho=30),
}


def reduced(scheme: Scheme) -> af.ReducedFunctional:
    problem = af.TransientProblem(R, u, [clamp], scheme=scheme, times=times)
    return af.ReducedFunctional(list(functionals.values()), problem, b)


# For each scheme, one backward sweep for all four derivatives, and a complex run for each h.
demo.say(f"Relative error of the complex step at h = {steps[-1]:g}")
demo.say(f"{'':16}" + "".join(f"{name:>21}" for name in functionals))
schemes = {}
for name, scheme in SCHEMES.items():
    table = af.complex_step(reduced(scheme), direction, steps=steps)
    schemes[name] = {"adjoint": table.adjoint, "errors": table.errors["complex"]}
    demo.say(f"{name:16}" + "".join(f"{error:21.1e}" for error in table.errors["complex"][-1]))
demo.check("worst_error", np.max([s["errors"][-1] for s in schemes.values()]), under=TOLERANCE)

# An unstable run has an exact adjoint too, so check that the schemes tell the same story.
slopes = np.array([found["adjoint"] for found in schemes.values()])
demo.check("spread_between_schemes", abs(slopes / slopes[0] - 1).max(), under=0.2)

# One more run for the fields. Files and pictures take real functions.
displacement, complex_stress = fem.Function(V, dtype=np.float64), fem.Function(Q)
stress, peak, thickness = (fem.Function(Q, dtype=np.float64) for _ in range(3))
thickness.x.array[:] = b.x.array.real
stress_formula = fem.Expression(von_mises, Q.element.interpolation_points)


def take_real_parts() -> None:
    complex_stress.interpolate(stress_formula)
    displacement.x.array[:], stress.x.array[:] = u.x.array.real, complex_stress.x.array.real
    np.maximum(peak.x.array, stress.x.array, out=peak.x.array)


motion = {"displacement": displacement, "von_mises": stress}
with demo.series("vibration", motion, take_real_parts, every=10) as record:
    values = reduced(af.Newmark())(callback=record)
af.write_fields(demo.out / "strip.pvd", {"thickness": thickness, "peak_von_mises": peak})

figure = demo.figure(size=(13, 7))
panels = figure.subplot_mosaic([list(functionals), ["strip"] * len(functionals)])
for column, functional in enumerate(functionals):
    axes = panels[functional]
    for (name, found), marker in zip(schemes.items(), "osD^v<>x+", strict=True):
        errors = np.maximum(found["errors"][:, column], 1e-16)  # zero has no logarithm
        axes.loglog(steps, errors, marker=marker, fillstyle="none", linewidth=1, label=name)
    axes.axhline(TOLERANCE, color="0.4", linestyle="--", label="tolerance")
    axes.set(title=functional, xlabel="step h", ylim=(3e-17, 1e-5), xticks=steps[::2])
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
panels["mass"].set_ylabel("relative error (at least 1e-16)")
figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")

complex_stress.x.array[:] = peak.x.array
samples = ufl.as_vector([*ufl.SpatialCoordinate(mesh), complex_stress])
x, y, peaks = in_cells(samples, mesh, [(0, 0), (1, 0), (0, 1)]).real.reshape(-1, 3).T
colours = panels["strip"].tripcolor(x, y, np.arange(len(x)).reshape(-1, 3), peaks)
panels["strip"].set(title="largest von Mises stress over time (Newmark)", aspect="equal")
panels["strip"].margins(0)
figure.colorbar(colours, cax=panels["strip"].inset_axes((1.02, 0, 0.015, 1)))

demo.report(functionals=[*functionals], newmark_values=values, complex_steps=steps, schemes=schemes)
demo.report(unknowns=size_of(V), controls=size_of(Q), steps=len(times) - 1)
demo.finish(seconds=perf_counter() - started)
