"""Find a steel's stiffness and its law of hardening from the record of a tensile test.

A round bar of 50 mm narrows from a diameter of 10 mm at its ends to 9 mm at its waist. It is
stretched by 2 mm and let back. Its stress is not uniform, so the record of force against
displacement is not the material's curve. The material has Young's modulus E, and after the plastic
strain a it flows at Voce's stress

    yield + (saturation - yield) (1 - exp(-rate a)).

We drive the bar by the recorded displacement, and fit the four parameters so that the grip's
reaction matches the recorded force:

    J = sum of ((reaction - force) / noise)^2 / 2.

The record is synthetic. data/make_tensile_test.py made it from the closed form, with no mesh and no
steps, and added noise of 20 N.

    mpirun -n 2 python demos/calibrate_plasticity.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem.physics import solid
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_interval, locate_entities_boundary
from matplotlib.figure import Figure

# Each parameter's first guess, and the value behind the record.
PARAMETERS = {
    "youngs_modulus_mpa": (150e3, 200e3),
    "yield_stress_mpa": (180.0, 250.0),
    "saturation_stress_mpa": (600.0, 450.0),
    "hardening_rate": (15.0, 40.0),
}
LENGTH, NOISE, ALLOWED = 50.0, 20.0, 0.01  # mm, N, and the relative error
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/calibrate_plasticity"))
parser.add_argument("--quick", action="store_true", help="take a coarse mesh")
args = parser.parse_args()

path = Path(__file__).parent / "data" / "tensile_test.csv"
record = af.read_measurements(path, ["displacement", "force"])
displacements, forces = record.values.T

mesh = create_interval(comm, 8 if args.quick else 40, [0, LENGTH])
V = fem.functionspace(mesh, ("Lagrange", 2))
u, v = af.State(V, "displacement"), ufl.TestFunction(V)
area = np.pi / 4 * (9 + (2 * ufl.SpatialCoordinate(mesh)[0] / LENGTH - 1) ** 2) ** 2

# The controls are the logarithms of E, the yield stress, the rise to saturation and the rate. So
# all stay positive and are of one size, and the valley of constant rise * rate is straight.
guess = np.array([first for first, _ in PARAMETERS.values()])
guess[2] -= guess[1]
logarithms = fem.Constant(mesh, np.log(guess))
E, yield_stress, rise, rate = map(ufl.exp, logarithms)
voce = solid.VoceHardening(yield_stress + rise, rate)
steel = solid.UniaxialPlasticity(u, E, yield_stress, hardening=voce)

left, right = (
    locate_entities_boundary(mesh, 0, lambda x, at=at: np.isclose(x[0], at)) for at in (0, LENGTH)
)
grip = af.DirichletBC(V, af.TimeSeries(mesh, record.times, displacements), right)
R, bcs = area * steel.internal_work(v) * ufl.dx, [af.DirichletBC(V, 0, left), grip]
# Full Newton steps go round in circles while the plastic zone spreads; these minimise the energy.
search = {"snes_linesearch_type": "cp"}
test = af.TransientProblem(
    R, [u, steel.history], bcs, scheme=af.BDF(1), times=record.times, petsc_options=search
)
mean_force = area * steel.stress[0, 0] / LENGTH * ufl.dx


def computed_forces() -> np.ndarray:
    found = []
    test.solve(callback=lambda _: found.append(af.integrate(mean_force)))
    return np.array(found)


first = computed_forces()
misfit = af.Misfit(test.reaction(grip), af.TimeSeries(mesh, record.times, forces), 1 / NOISE**2)
J = af.ReducedFunctional(misfit, test, logarithms)
result = af.minimize(J, method=af.NewtonKrylov(gauss_newton=True))
fitted = computed_forces()

values = np.exp(logarithms.value)
values[2] += values[1]
figures = dict(zip(PARAMETERS, values, strict=True))
errors = {name: abs(figures[name] / true - 1) for name, (_, true) in PARAMETERS.items()}
fields = {
    "displacement": u,
    "stress in MPa": steel.stress[0, 0],
    "equivalent plastic strain": steel.equivalent_plastic_strain,
}
af.write_fields(args.out / "calibrate_plasticity.pvd", fields)

if comm.rank == 0:
    figure = Figure(figsize=(10, 4), layout="constrained")
    whole, early = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    for axes in (whole, early):
        axes.plot(displacements, first / 1000, "--", color="0.5", label="first guess")
        axes.plot(displacements, fitted / 1000, label="fitted")
        axes.plot(displacements, forces / 1000, ".", color="C3", label="synthetic record")
        axes.set_xlabel("displacement in mm")
    whole.set(title=f"Voce's parameters, within {max(errors.values()):.2%}", ylabel="force in kN")
    whole.legend(frameon=False, loc="lower center")
    early.set(title="First yield", xlim=(0, 0.2))
    figure.savefig(args.out / "calibrate_plasticity.png", dpi=150)

    summary = figures | {
        "largest_error": max(errors.values()),
        "rms_misfit_n": np.sqrt(np.mean((fitted - forces) ** 2)),
        "iterations": result.iterations,
        "ranks": comm.size,
    }
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print(f"\n{'':22}{'guess':>9}{'found':>10}{'true':>9}{'error':>9}{'allowed':>9}")
    for name, (start, true) in PARAMETERS.items():
        print(f"{name:22}{start:9g}{figures[name]:10.6g}{true:9g}{errors[name]:9.3%}{ALLOWED:9.0%}")
    print(f"\nRMS misfit {summary['rms_misfit_n']:.1f} N (the noise: {NOISE:g} N)")
    print(f"Written to {args.out}")

if misses := [name for name, error in errors.items() if not error <= ALLOWED]:
    sys.exit(f"error: {', '.join(misses)} missed the true value" if comm.rank == 0 else 1)
