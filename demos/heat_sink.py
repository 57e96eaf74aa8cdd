"""Where should a conductor go, and which way should its fibres run, to keep a plate cool?

The unit square is heated evenly. It is insulated but for the middle tenth of its left edge, which
is held at T = 0. A conductor of density rho may fill 40 % of it:

    minimise  the integral of grad T . k grad T / 2    subject to  mean(rho) <= 0.4,
    where  -div(k grad T) = 1  and  k = (1e-3 + (1 - 1e-3) rho^3) K.

The isotropic conductor has K = 1. The orthotropic one has K = 2 along its fibres and 1 across them,
and their angle is a second design field. Each field has a value for every cell, or is a spline.

At an optimum the fibres follow the heat flux. The material then acts much like K = 2, so that the
compliance is about half of the isotropic one.

    mpirun -n 2 python demos/heat_sink.py [--material orthotropic] [--basis spline]
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import heat
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import locate_entities_boundary
from harness import Demo, draw_density, on_grid, quads

VOLUME, ALONG, ACROSS, MATERIALS = 0.4, 2.0, 1.0, ["isotropic", "orthotropic"]
demo = Demo(__file__, quick="take a coarse mesh and fewer iterations", lenient=True)
demo.parser.add_argument("--material", choices=MATERIALS, help="(default: one after the other)")
demo.parser.add_argument("--basis", choices=["cells", "spline"], default="cells")
cells, iterations = (20, 8) if demo.quick else (120, 25)
materials = [demo.args.material] if demo.args.material else MATERIALS

mesh = quads((cells, cells))
V, Q = fem.functionspace(mesh, ("Lagrange", 1)), fem.functionspace(mesh, ("DG", 0))
dx = ufl.dx(mesh, degree=2)
sink = locate_entities_boundary(mesh, 1, lambda p: np.hypot(p[0], p[1] - 0.5) < 0.05 + 1e-9)
[panels] = demo.panels(1, len(materials), size=(5 * len(materials), 5.4), squeeze=False)

for material, axes in zip(materials, panels, strict=True):
    # From the controls to the conductivity. A spline is smooth already, and needs no filter.
    if demo.args.basis == "spline":
        smooth, angle = (design.BSpline(Q, cells // 2, degree=2, value=c) for c in (VOLUME, 0))
        x, turn = smooth.coefficients, angle.coefficients
    else:
        x, turn = design.densities(mesh, VOLUME), fem.Function(Q)
        smooth, angle = design.CellMeans(design.HelmholtzFilter(x, radius=0.8 / cells)), turn
    rho = design.Heaviside(smooth, sharpness=2)
    k, controls, bounds = design.SIMP(rho, penalty=3, void=1e-3), [x], [(0, 1)]
    if material == "orthotropic":
        k = k * heat.orthotropic([ALONG, ACROSS], angle)
        controls, bounds = [x, turn], [(0, 1), (-np.pi, np.pi)]

    T, v = af.State(V), ufl.TestFunction(V)
    R = (heat.conduction(T, v, k) + heat.source(v, 1)) * dx
    problem = af.SteadyProblem(R, T, [af.DirichletBC(V, 0, sink)])
    result = af.minimize(
        af.ReducedFunctional(heat.compliance(T, k) * dx, problem, controls),
        method=af.MMA(change=0.01),
        bounds=bounds,
        constraints=af.Constraint(rho * dx, upper=VOLUME),
        continuation=af.Continuation({rho.sharpness: [2, 4, 8, 16, 32]}, iterations=iterations),
        progress=10,
    )

    flux = design.Field(fem.functionspace(mesh, ("DG", 0, (2,))), heat.flux(T, k))
    fields = {"density": rho, "temperature": T, "flux": flux}
    fields |= {"angle": angle} if material == "orthotropic" else {}
    af.write_fields(demo.out / f"{material}.pvd", fields)
    af.plot_history(demo.out / f"{material}_history.png", result.history, f"The {material} sink")

    density = on_grid(rho)
    demo.require(f"{material} convergence", result.converged)
    demo.check(f"{material}_initial_compliance", result.history.value[0])
    demo.check(f"{material}_compliance", result.value)
    demo.check(f"{material}_volume", density.mean(), VOLUME, rtol=1e-3)
    demo.check(f"{material}_greyness", np.mean(4 * density * (1 - density)), within=(0, 0.1))
    draw_density(axes, rho, "Blues", f"{material}: compliance {result.value:.4f}")
    axes.plot([0, 0], [0.45, 0.55], color="crimson", linewidth=6, clip_on=False, zorder=3)

# The angle between fibre and flux in the last design, as a mean weighted by the flux.
if "orthotropic" in materials:
    fibres, fluxes = np.exp(1j * on_grid(angle)), on_grid(flux) @ [1, 1j]
    between = abs(np.angle((fluxes / fibres) ** 2, deg=True)) / 2
    demo.check("misalignment_degrees", np.average(between, weights=abs(fluxes)), within=(0, 3))
    stride = max(cells // 40, 1)
    rows, columns = stride * np.array(np.nonzero(density[::stride, ::stride] > 0.5))
    centres, half = columns + 0.5 + 1j * (rows + 0.5), 0.4 * stride * fibres[rows, columns]
    ends = np.array([centres - half, centres + half]) / cells
    axes.plot(ends.real, ends.imag, color="gold", linewidth=1)
if materials == MATERIALS:
    ratio, ideal = result.value / demo.summary["isotropic_compliance"], ACROSS / ALONG
    demo.check("compliance_ratio", ratio, ideal, within=(0.9 * ideal, 1.2 * ideal))
demo.finish(basis=demo.args.basis, cells=cells**2)
