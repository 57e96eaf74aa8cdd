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

import adjointfem as af
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_interval
from harness import DATA, Demo, boundary

NAMES = ["youngs_modulus_mpa", "yield_stress_mpa", "saturation_stress_mpa", "hardening_rate"]
TRUE, LENGTH, NOISE = [200e3, 250.0, 450.0, 40.0], 50.0, 20.0  # the last two in mm and N
demo = Demo(__file__, quick="take a coarse mesh")

record = af.read_measurements(DATA / "tensile_test.csv", ["displacement", "force"])
displacements, forces = record.values.T

mesh = create_interval(demo.comm, 8 if demo.quick else 40, [0, LENGTH])
V = fem.functionspace(mesh, ("Lagrange", 2))
u, v = af.State(V, "displacement"), ufl.TestFunction(V)
area = np.pi / 4 * (9 + (2 * ufl.SpatialCoordinate(mesh)[0] / LENGTH - 1) ** 2) ** 2

# The controls are the logarithms of E, the yield stress, the rise to saturation and the rate. So
# all stay positive and are of one size, and the valley of constant rise * rate is straight.
logarithms = fem.Constant(mesh, np.log([150e3, 180, 420, 15]))
E, yield_stress, rise, rate = map(ufl.exp, logarithms)
voce = solid.VoceHardening(yield_stress + rise, rate)
steel = solid.UniaxialPlasticity(u, E, yield_stress, hardening=voce)

grip = af.DirichletBC(V, af.TimeSeries(mesh, record.times, displacements), boundary(mesh, x=LENGTH))
R, bcs = area * steel.internal_work(v) * ufl.dx, [af.DirichletBC(V, 0, boundary(mesh, x=0)), grip]
# Full Newton steps go round in circles while the plastic zone spreads; these minimise the energy.
search = {"snes_linesearch_type": "cp"}
test = af.TransientProblem(
    R, [u, steel.history], bcs, scheme=af.BDF(1), times=record.times, petsc_options=search
)

mean_force, first, fitted = area * steel.stress[0, 0] / LENGTH * ufl.dx, [], []
test.solve(callback=lambda _: first.append(af.integrate(mean_force)))
misfit = af.Misfit(test.reaction(grip), af.TimeSeries(mesh, record.times, forces), 1 / NOISE**2)
J = af.ReducedFunctional(misfit, test, logarithms)
result = af.minimize(J, method=af.NewtonKrylov(gauss_newton=True))
test.solve(callback=lambda _: fitted.append(af.integrate(mean_force)))

found = np.exp(logarithms.value)
found[2] += found[1]
error = abs(found / TRUE - 1).max()
fields = {"displacement": u, "stress in MPa": steel.stress[0, 0]}
fields["equivalent plastic strain"] = steel.equivalent_plastic_strain
af.write_fields(demo.out / "calibrate_plasticity.pvd", fields)

whole, early = demo.panels(1, 2, size=(10, 4), sharey=True, width_ratios=[2, 1])
for axes in (whole, early):
    axes.plot(displacements, np.divide(first, 1000), "--", color="0.5", label="first guess")
    axes.plot(displacements, np.divide(fitted, 1000), label="fitted")
    axes.plot(displacements, forces / 1000, ".", color="C3", label="synthetic record")
    axes.set_xlabel("displacement in mm")
whole.set(title=f"Voce's parameters, within {error:.2%}", ylabel="force in kN")
early.set(title="First yield", xlim=(0, 0.2))

for name, value, true in zip(NAMES, found, TRUE, strict=True):
    demo.check(name, value, true, rtol=0.01)
demo.check("rms_misfit_n", np.sqrt(np.mean((fitted - forces) ** 2)), NOISE)
demo.finish(largest_error=error, iterations=result.iterations)
