"""Natural frequencies: a NAFEMS benchmark, and a design that raises the lowest through a crossing.

NAFEMS FV32 is a tapered steel membrane in plane stress, with its corners at (0, +-2.5) and
(10, +-0.5) m, clamped along x = 0. Its six lowest frequencies are published.

A portal frame of the same steel, with clamped feet, carries a heavy deck. At a uniform thickness
its lowest mode sways sideways, and in the next one the deck bounces. Over the thickness,

    maximise  -ln(sum_i exp(-rho f_i)) / rho,  with no more steel than at the start.

The lowest frequency f_1 has a kink where two modes cross, but this smooth minimum of the lowest
few has none. Sway is the cheaper mode to stiffen, so it overtakes the bounce. To see that, each
iterate's modes are matched with the first ones by the modal assurance criterion, MAC, which is the
squared cosine of the angle between two shapes.

    mpirun -n 2 python demos/modes.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem, mesh
from harness import Demo, boundary, ds_on, in_cells, quads
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

NAFEMS_HZ = np.array([44.623, 130.03, 162.70, 246.05, 379.90, 391.44])
STEEL, DENSITY = solid.Isotropic(200e9, 0.3, plane=solid.PLANE_STRESS), 8000.0
SPAN, HEIGHT, DEPTH, DECK = 8.5, 3.0, 0.5, 500.0  # in m, and the deck in kg/m
THINNEST, UNIFORM, THICKEST, MM = 5.0, 20.0, 80.0, 1e-3
RHO = 1.0  # in 1/Hz
CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]
demo = Demo(__file__, quick="coarse meshes, and few iterations", lenient=True)
across, through_depth, iterations = (6, 3, 14) if demo.quick else (32, 6, 200)

# The benchmark.
membrane = quads((2 * across, across), (0, -1), (10, 1))
membrane.geometry.x[:, 1] *= 2.5 - 0.2 * membrane.geometry.x[:, 0]
V = fem.functionspace(membrane, ("Lagrange", 2, (2,)))
u, v = af.State(V), ufl.TestFunction(V)
R = (solid.inertia(u, v, DENSITY) + STEEL.internal_work(u, v)) * ufl.dx(degree=4)
fv32 = af.ModalProblem(R, u, [af.DirichletBC(V, 0, boundary(membrane, x=0))], modes=6)
fv32.solve()
demo.check("frequencies_hz", fv32.frequencies.value, NAFEMS_HZ, rtol=2e-3)
demo.report(frequency_errors=fv32.frequencies.value / NAFEMS_HZ - 1)


# The design.
def is_in_frame(x: np.ndarray) -> np.ndarray:
    return np.minimum(SPAN / 2 - abs(x[0]), HEIGHT - x[1]) < DEPTH + 1e-9


cells = [round(through_depth * length / DEPTH) for length in (SPAN, HEIGHT)]
wall = quads(cells, (-SPAN / 2, 0), (SPAN / 2, HEIGHT))
frame = mesh.create_submesh(wall, 2, mesh.locate_entities(wall, 2, is_in_frame))[0]
dx, [on_top] = ufl.dx(frame, degree=4), ds_on(frame, boundary(frame, y=HEIGHT))

V = fem.functionspace(frame, ("Lagrange", 2, (2,)))
u, v = af.State(V), ufl.TestFunction(V)
thickness = design.densities(frame, UNIFORM)
R = thickness * MM * (solid.inertia(u, v, DENSITY) + STEEL.internal_work(u, v)) * dx
R += solid.inertia(u, v, DECK) * on_top
portal = af.ModalProblem(R, u, [af.DirichletBC(V, 0, boundary(frame, y=0))], modes=3)

J = af.ReducedFunctional(-af.smooth_minimum(portal.frequencies, rho=RHO), portal, thickness)
mass = af.ReducedFunctional(DENSITY * thickness * MM * dx, portal, thickness)
uniform_mass = mass()


def unit_shapes() -> np.ndarray:
    """This rank's entries of each of the frame's modes, scaled to unit length."""
    shapes = np.array([mode.x.array[: 2 * V.dofmap.index_map.size_local] for mode in portal.modes])
    return shapes / np.sqrt(demo.comm.allreduce(np.sum(shapes**2, axis=1, keepdims=True)))


def record(_: object) -> None:
    frequencies.append(portal.frequencies.value.copy())
    macs.append(demo.comm.allreduce(first_shapes @ unit_shapes().T) ** 2)


portal.solve()
first_shapes, frequencies, macs = unit_shapes(), [], []
result = af.minimize(
    J,
    method=af.MMA(move=0.03, change=0.01),  # short steps, so that the modes can be followed
    bounds=(THINNEST, THICKEST),
    constraints=af.Constraint(mass, upper=uniform_mass),
    max_iterations=iterations,
    callback=record,
)
for name, problem, more in (("fv32", fv32, {}), ("frame", portal, {"thickness": thickness})):
    shapes = {f"mode {i + 1}": mode for i, mode in enumerate(problem.modes)}
    af.write_fields(demo.out / f"{name}.pvd", shapes | more)

# places[n, i] is where the first iterate's mode i stands in the order of iterate n.
places = np.argmax(macs, axis=2)
followed = np.take_along_axis(np.array(frequencies), places, axis=1)
crossing = next(iter(np.flatnonzero(places[:, 0] > places[:, 1])), None)
swap = min(macs[-1][0, 1], macs[-1][1, 0])
demo.require("convergence", result.converged)
demo.check("uniform_frequencies_hz", frequencies[0])
demo.check("designed_frequencies_hz", frequencies[-1])
demo.check("gain", frequencies[-1][0] / frequencies[0][0], over=1)
demo.check("mass_ratio", result.constraints[0] / uniform_mass, under=1 + 1e-4)
demo.require(f"the swapped modes' MAC, {swap:.3f}, over 0.9", swap > 0.9)


def draw_cells(axes: Axes, corners: np.ndarray, **style: object) -> PolyCollection:
    axes.set(aspect="equal")
    axes.set_axis_off()
    return axes.add_collection(PolyCollection(corners, edgecolor="face", linewidth=0.3, **style))


def draw_mode(axes: Axes, mode: fem.Function, title: str) -> None:
    domain = mode.function_space.mesh
    rest, shape = (in_cells(f, domain, CORNERS) for f in (ufl.SpatialCoordinate(domain), mode))
    size, reach = np.linalg.norm(shape, axis=2), 0.06 * np.ptp(rest[..., 0])
    draw_cells(axes, rest, facecolor="0.88")
    draw_cells(axes, rest + reach * shape / size.max(), array=size.mean(axis=1), cmap="viridis")
    low, high = rest.min(axis=(0, 1)) - reach, rest.max(axis=(0, 1)) + reach
    axes.set(title=title, xlim=(low[0], high[0]), ylim=(low[1], high[1]))


upper, lower = demo.figure(size=(12, 10)).subfigures(2, height_ratios=(1, 1.1))
upper.suptitle("NAFEMS FV32: the modes of a tapered membrane", fontsize=14)
for i, axes in enumerate(upper.subplots(2, 3).flat):
    title = f"{fv32.frequencies.value[i]:#.5g} Hz (NAFEMS: {NAFEMS_HZ[i]:#.5g})"
    draw_mode(axes, fv32.modes[i], title)

lower.suptitle("A portal frame: the same steel, and a higher lowest frequency", fontsize=14)
panels = lower.subplot_mosaic("ddh;abh", height_ratios=(1.7, 1), width_ratios=(1, 1, 1.8))
outline, sizes = (in_cells(f, frame, CORNERS) for f in (ufl.SpatialCoordinate(frame), thickness))
drawn = draw_cells(panels["d"], outline, array=sizes.mean(axis=1).ravel(), cmap="magma_r")
drawn.set_clim(0, THICKEST)
panels["d"].set(title=f"The design, from a uniform {UNIFORM:g} mm")
panels["d"].autoscale_view()
lower.colorbar(drawn, ax=panels["d"], label="thickness (mm)", shrink=0.7)
for i, key in enumerate("ab"):
    draw_mode(panels[key], portal.modes[i], f"Its mode {i + 1}: {frequencies[-1][i]:.2f} Hz")
panels["h"].plot(followed[:, :2], ".-", label=["sway", "bounce"])
if crossing is not None:
    panels["h"].axvline(crossing - 0.5, color="0.5", linestyle=":", label="crossing")
panels["h"].set(title="The modes, followed by shape", xlabel="iteration", ylabel="frequency (Hz)")
panels["h"].locator_params("x", integer=True)
demo.finish(mac=macs[-1], crossing_iteration=crossing, iterations=result.iterations)
