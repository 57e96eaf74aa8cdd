"""How much do fifty wells tell of the rock between them, and where should the next one go?

Water seeps up through the unit square, from a head of 1 at its foot to 0 at its top:

    -div(exp(m) grad p) = 0.

The log-permeability m has a Matern prior, of length 0.25 and deviation 0.7. The true field is a
draw from it. Fifty wells in the lower half read p, with a noise of 0.02; the data are synthetic.

Newton's method finds the most likely m, and the Laplace posterior about it comes from the few
directions that the data inform. Its variance is checked against the inverse of the whole Hessian.
The head at (0.5, 0.7), where no well is, is then predicted from that Gaussian, and from a Markov
chain on the true posterior.

    mpirun -n 2 python demos/posterior.py
"""

import adjointfem as af
from adjointfem import design, inference
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, on_grid, quads

NOISE, WELLS = 0.02, 50
demo = Demo(__file__, quick="take a coarse mesh and a short chain")
cells, steps = (12, 300) if demo.quick else (40, 4000)

mesh = quads((cells, cells))
V, Q = (fem.functionspace(mesh, ("Lagrange", degree)) for degree in (2, 1))
p, v, m, dx = af.State(V), ufl.TestFunction(V), fem.Function(Q), ufl.dx(mesh, degree=4)
heads = [af.DirichletBC(V, 1 - y, boundary(mesh, y=y)) for y in (0, 1)]
problem = af.SteadyProblem(ufl.exp(m) * ufl.dot(ufl.grad(p), ufl.grad(v)) * dx, p, heads)
head = af.ReducedFunctional(af.AtEnd(af.Sensors(p, [(0.5, 0.7)])), problem, m)

prior, random = inference.MaternPrior(m, length=0.25, deviation=0.7), np.random.default_rng(1)
places = random.uniform((0.05, 0.05), (0.95, 0.5), (WELLS, 2))
wells, truth = af.Sensors(p, places), prior.sample(seed=1)
true_head = head(truth)
data = wells.read() + NOISE * random.normal(size=WELLS)
misfit = af.ReducedFunctional(af.Misfit(wells, data, weights=NOISE**-2), problem, m)

m.x.array[:] = 0
result = inference.most_likely(misfit, prior, rtol=1e-7)
posterior = inference.LaplacePosterior(misfit, prior)
variance, dense = posterior.variance(), inference.Estimate(misfit + prior.cost, noise=1).variance()
demo.require("convergence", result.converged)
demo.check("variance_error", np.abs(on_grid(variance) / on_grid(dense) - 1).max(), under=0.05)
demo.report(parameters=on_grid(m).size, rank=len(posterior.eigenvalues))
is_near = np.abs(on_grid(truth) - on_grid(m)) < 2 * np.sqrt(on_grid(variance))
demo.report(newton_iterations=result.iterations, within_two_deviations=is_near.mean())

before, after, chain = (
    prior.predict(head),
    posterior.predict(head),
    posterior.pcn(steps, record=head),
)
demo.report(true_head=true_head, prior_head_deviation=before.deviation)
demo.report(head=after.mean, head_deviation=after.deviation)
demo.report(sampled_head=chain.values.mean(), sampled_head_deviation=chain.values.std())
demo.report(acceptance=chain.acceptance, effective_size=chain.effective_size)

grid = np.stack(np.meshgrid(*[np.linspace(0.05, 0.95, 10)] * 2), axis=-1).reshape(-1, 2)
more = posterior.next_sensors(af.Sensors(p, grid), problem, noise=NOISE, count=3)
deviation = design.Field(Q, ufl.sqrt(variance))
fields = {"truth": truth, "most likely": m, "a draw": posterior.sample(), "deviation": deviation}
af.write_fields(demo.out / "posterior.pvd", fields)

*maps, spectrum, histogram = demo.panels(2, 3, size=(12.5, 7.5)).flat
for axes, (name, field) in zip(maps, fields.items(), strict=True):
    colours = ("magma", 0, 0.7) if name == "deviation" else ("RdBu_r", -2, 2)
    style = dict(zip(("cmap", "vmin", "vmax"), colours, strict=True))
    image = axes.imshow(on_grid(field), origin="lower", extent=(0, 1, 0, 1), **style)
    axes.figure.colorbar(image, ax=axes)
    axes.plot(*places.T, "k.", markersize=3)
    axes.set(title=f"m: {name}", xticks=[], yticks=[])
maps[-1].plot(*grid[more.chosen].T, "c*", markersize=14, label="the next three wells")
spectrum.semilogy(posterior.eigenvalues[:WELLS], ".")
spectrum.axhline(1, color="0.5", linestyle=":")
spectrum.set(title="What the data know, over the prior", xlabel="direction")
values = after.mean + after.deviation * np.linspace(-4, 4, 200)
bell = np.exp(-(np.linspace(-4, 4, 200) ** 2) / 2) / (np.sqrt(2 * np.pi) * after.deviation)
histogram.hist(chain.values, 25, density=True, color="0.75", label="chain")
histogram.plot(values, bell, label="Laplace")
histogram.axvline(true_head, color="k", label="truth")
histogram.set(title="The head where no well is", yticks=[])
demo.finish(next_wells=grid[more.chosen])
