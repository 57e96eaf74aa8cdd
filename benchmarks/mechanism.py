"""A slider-crank with a flexible rod, as in the demo; see startup.py."""

import json
import sys
from pathlib import Path
from statistics import median
from time import perf_counter

import adjointfem as af
from adjointfem import multibody
import numpy as np
import ufl
from dolfinx import fem

STEPS, STEEL, SPEED = 300, 210e9, 150.0


def slider_crank() -> tuple[af.TransientProblem, fem.Constant, ufl.Form]:
    """The problem, the rod's modulus, and the slider's squared travel."""
    system, ramp = multibody.System(), 4 * np.pi / SPEED
    axle, pin, wrist, z = (0, 0, 0), (0.1, 0, 0), (0.4, 0, 0), (0, 0, 1)
    line = multibody.line_mesh([pin, wrist], cells=8)
    modulus = fem.Constant(line, STEEL)
    section = multibody.circular_section(0.003, E=modulus, nu=0.3, density=7850)
    crank = multibody.RigidBody(system, mass=0.2, inertia=5e-4, centre=axle)
    rod = multibody.Beam(system, line, section)
    slider = multibody.RigidBody(system, mass=0.1, inertia=1e-5, centre=wrist)
    t, wave = system.time, 2 * np.pi / ramp
    rising = SPEED / ramp * (t**2 / 2 + (ufl.cos(wave * t) - 1) / wave**2)
    angle = ufl.conditional(t < ramp, rising, SPEED * (t - ramp / 2))
    multibody.Revolute(system.ground, crank, axle, axis=z, angle=angle)
    multibody.Revolute(crank, rod.frame(pin), axis=z)
    multibody.Revolute(rod.frame(wrist), slider, axis=z)
    guide = multibody.Prismatic(system.ground, slider, axis=(1, 0, 0))
    times = np.linspace(0, 1.5 * ramp, STEPS + 1)
    problem = system.transient(scheme=af.GeneralizedAlpha(0.6), times=times)
    return problem, modulus, guide.travel**2 * system.dx


def main(result: Path) -> None:
    """What a first run takes beyond a later one counts as compilation."""
    start = perf_counter()
    problem, modulus, cost = slider_crank()
    problem.solve()
    first, runs = perf_counter() - start, []
    for factor in (2, 4, 8):
        modulus.value, start = factor * STEEL, perf_counter()
        problem.solve()
        runs.append(perf_counter() - start)
    value = af.ReducedFunctional(af.TimeIntegral(cost), problem, modulus)()
    figures = {"compile": first - median(runs), "step": median(runs) / STEPS, "answer": value}
    result.write_text(json.dumps(figures))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
