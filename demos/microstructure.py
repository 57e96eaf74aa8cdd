"""The microstructure that resists a squeeze best, with half of its cell left void.

A square cell in plane stress repeats in x and y. Its solid has E = 1 and nu = 0.3. With a density
rho that is filtered across the cell's edges, and projected towards 0 and 1,

    maximise  the effective bulk modulus    subject to  mean(rho) <= 1/2.

No microstructure can pass Hashin and Shtrikman's bound, rho K G / ((1 - rho) K + G) = 5/27. The one
found has rounded holes, as Vigdergauz's do, which reach it.

    mpirun -n 2 python demos/microstructure.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import homogenization, solid
import numpy as np
import ufl
from harness import Demo, on_grid, quads

VOLUME, K, G = 0.5, 1 / (2 * (1 - 0.3)), 1 / (2 * (1 + 0.3))
BOUND = VOLUME * K * G / ((1 - VOLUME) * K + G)
demo = Demo(__file__, quick="take a coarse mesh")
cells = 40 if demo.quick else 100

mesh = quads((cells, cells))
x = design.densities(mesh)
# A uniform start is stationary, so it has a small square hole.
x.interpolate(lambda p: np.where(np.abs(p[:2] - 0.5).max(axis=0) < 0.2, 0, 0.6))
rho = design.Heaviside(design.ConeFilter(x, 2.5 / cells, periods=np.eye(2)), sharpness=2)
material = solid.Isotropic(design.SIMP(rho, penalty=3), 0.3, plane=solid.PLANE_STRESS)
cell = homogenization.UnitCell(mesh, material)

result = af.minimize(
    af.ReducedFunctional(-cell.bulk_modulus, cell.problems, x),
    method=af.OptimalityCriteria(change=0.01),
    bounds=(0, 1),
    constraints=af.Constraint(rho * ufl.dx, upper=VOLUME),
    continuation=af.Continuation({rho.sharpness: [2, 4, 8, 16, 32]}, iterations=30),
    progress=10,
)
demo.require("convergence", result.converged)
demo.check("bulk_modulus", -result.value, BOUND, within=(0.95 * BOUND, BOUND))
demo.check("volume", result.constraints[0], VOLUME, rtol=1e-3)
demo.report(greyness=af.integrate(4 * rho * (1 - rho) * ufl.dx), stiffness=cell.solve().tolist())
af.write_fields(
    demo.out / "microstructure.pvd", {"density": rho, "fluctuation": cell.fluctuations[0]}
)

tiles, history = demo.panels(1, 2, size=(10, 4.4))
tiles.imshow(np.tile(on_grid(rho), (3, 3)), cmap="gray_r", origin="lower", extent=(0, 3, 0, 3))
tiles.set(title="Nine cells")
history.plot(result.history.iteration, -result.history.value, label="the design")
history.axhline(BOUND, color="k", linestyle="--", label="Hashin and Shtrikman's bound")
history.set(xlabel="iteration", ylabel="bulk modulus")
demo.finish(iterations=result.iterations)
