"""Find the layers of the ground from the sound of eight shots: full-waveform inversion.

A section of 2 km by 1 km has three folded layers, whose speeds are 1.6, 2.0 and 2.5 km/s, under a
free surface. Shots of a 5 Hz Ricker wavelet are fired near the top, and heard along it and down two
wells. The data are synthetic, and come from a finer mesh with shorter steps. Over the speed c,

    minimise  the sum of (p - data)^2 / 2,    where  p'' / c^2 = div grad p + source,

from a speed that only grows with depth. Spectral elements of degree 4 march explicitly, and a
sponge takes up what leaves. The fit starts from the lowest frequencies, so that no wave is matched
with the one a cycle behind it.

    mpirun -n 2 python demos/waveform_inversion.py
"""

import adjointfem as af
from adjointfem.physics import waves
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, on_grid, quads

WIDTH, DEPTH, RIM, SHOTS, END = 2.0, 1.0, 0.4, 8, 1.8
demo = Demo(__file__, quick="lower frequencies, a coarse mesh and fewer iterations")
frequency, cell, iterations = (2.5, 0.2, 14) if demo.quick else (5.0, 0.1, 20)
groups = af.Groups(demo.comm.size)

times = np.linspace(0, END, round(12 * END * frequency) + 1)
sources = [(x, -0.08) for x in np.linspace(0.1, WIDTH - 0.1, SHOTS)]
receivers = [(x, -0.08) for x in np.linspace(0, WIDTH, 41)]
receivers += [(x, -z) for x in (0, WIDTH) for z in np.linspace(0.2, DEPTH, 9)]


def layers(p: np.ndarray) -> np.ndarray:
    depth = -p[1] + 0.08 * np.sin(np.pi * p[0].clip(0, WIDTH))
    return 2.05 + 0.2 * np.tanh((depth - 0.3) / 0.03) + 0.25 * np.tanh((depth - 0.65) / 0.03)


def model(size: float, speeds: object) -> tuple[fem.Function, waves.Survey, af.TransientProblem]:
    counts = [round(length / size) for length in (WIDTH + 2 * RIM, DEPTH + RIM)]
    mesh = quads(counts, (-RIM, -DEPTH - RIM), (WIDTH + RIM, 0), comm=groups.comm)
    V, c = waves.spectral_space(mesh, 4), fem.Function(fem.functionspace(mesh, ("Lagrange", 2)))
    c.interpolate(speeds)
    p, v, rock = af.State(V), ufl.TestFunction(V), waves.Acoustic(c)
    layer = waves.AbsorbingLayer(mesh, (0, -DEPTH), (WIDTH, 0), speed=2, reflection=0.02)
    survey = waves.Survey(
        v, sources, af.Sensors(p, receivers), times, waves.ricker(times, frequency)
    )
    R = (rock.residual(p, v) + rock.sponge(p, v, layer)) * waves.at_nodes(ufl.dx, V) + survey.load
    free = af.DirichletBC(V, 0, boundary(mesh, y=0))
    steps = (len(times) - 1) * int(np.ceil(times[1] * 3 / (0.1 * size)))  # stable up to c = 3
    levels = np.linspace(0, END, steps + 1)
    return c, survey, af.TransientProblem(R, p, [free], scheme=af.Newmark(beta=0), times=levels)


_, finer, problem = model(cell * 2 / 3, layers)
data = finer.record(problem)

c, survey, problem = model(cell, lambda p: 1.6 - 0.9 * p[1].clip(-DEPTH, 0))
truth, start, shots = c.copy(), c.copy(), survey.misfit(problem, data, groups=groups)
truth.interpolate(layers)
J = af.ReducedFunctional(shots.total, shots, c)
first = J()
for cutoff in (0.5 * frequency, frequency, None):
    survey.low_pass(cutoff)
    result = af.minimize(
        J, bounds=(1.3, 3), riesz=af.Sobolev(length=cell / 2), max_iterations=iterations
    )

x, z = ufl.SpatialCoordinate(c.function_space.mesh)
seen = ufl.conditional(ufl.And(abs(x - WIDTH / 2) < WIDTH / 2, z > -DEPTH), 1, 0)
squares = [af.integrate((f - truth) ** 2 * seen * ufl.dx(degree=4)) for f in (start, c)]
errors = np.sqrt(np.divide(squares, WIDTH * DEPTH))
demo.check("misfit_ratio", result.value / first, under=0.05)
demo.check("speed_error", errors[1], under=errors[0])
if groups.index == 0:
    af.write_fields(demo.out / "speeds.pvd", {"truth": truth, "start": start, "found": c})

*sections, traces = demo.panels(2, 2, size=(12, 6.5)).flat
for axes, name, field in zip(sections, ("truth", "start", "found"), (truth, start, c), strict=True):
    extent = (-RIM, WIDTH + RIM, -DEPTH - RIM, 0)
    image = axes.imshow(
        on_grid(field),
        "viridis",
        vmin=1.5,
        vmax=2.6,
        origin="lower",
        extent=extent,
        interpolation="bilinear",
    )
    axes.plot(*np.transpose(receivers), "wv", markersize=3)
    axes.plot(*np.transpose(sources), "r*", markersize=9)
    axes.set(
        title=f"The speed in km/s: {name}", xlim=(-0.05, WIDTH + 0.05), ylim=(-DEPTH - 0.05, 0)
    )
axes.figure.colorbar(image, ax=sections[1])
for gathers, style, label in [(data, "k", "data"), (survey.record(problem), "C1--", "found")]:
    lines = traces.plot(
        times,
        gathers[0, :, 15:41:5] / np.abs(data[0, :, 15:41:5]).max(axis=0) / 2 + np.arange(6),
        style,
    )
    lines[0].set_label(label)
traces.set(title="The first shot, at six receivers", xlabel="s", yticks=[])
demo.finish(shots=SHOTS, first_speed_error=errors[0])
