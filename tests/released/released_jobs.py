"""Small jobs that are killed half-way: released_jobs.py FOLDER [NAME ...].

It writes each job's restart folder, and the results of an uninterrupted run, with whichever
adjointfem Python finds. Without names it takes all the jobs for its number of ranks.

A folder's name hashes the data and the partition. So every number here is exact in binary or is
a literal, and the cells are dealt out by their numbers. Changing a job orphans its folder.
"""

import json
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import adjointfem as af
from adjointfem import multibody, transport
from adjointfem.physics import solid
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, graph, mesh
from ufl import dx, grad, inner

comm = MPI.COMM_WORLD
STEPS, SAVED_EVERY = 8, 3
TIMES = np.arange(STEPS + 1) / STEPS
ITERATIONS, LAST_SAVED_ITERATION = 6, 4


def in_blocks(comm, parts, cell_types, cells):
    count = len(cells[0]) // 3
    owners = np.arange(count, dtype=np.int32) * parts // max(count, 1)
    return graph.adjacencylist(owners.reshape(-1, 1))._cpp_object


def square():
    return mesh.create_unit_square(comm, 2, 2, partitioner=in_blocks)


def rod():
    return mesh.create_unit_interval(comm, 4)


def left(domain):
    return mesh.locate_entities_boundary(domain, domain.topology.dim - 1, lambda x: x[0] < 0.1)


def unknown(domain, shape=()):
    V = fem.functionspace(domain, ("Lagrange", 1, shape))
    return af.State(V), ufl.TestFunction(V)


def uneven(domain):
    """A field on cells with values from 1 to 2."""
    k = fem.Function(fem.functionspace(domain, ("DG", 0)))
    k.x.array[:] = 1 + np.arange(k.x.array.size) % 4 / 4
    return k


def heat(scheme):
    def make(restart):
        plate = square()
        (u, v), k, t = unknown(plate), uneven(plate), af.Time(plate)
        source = af.TimeSeries(plate, [0, 0.5, 1], [1.0, 3.0, 2.0])
        R = (af.Dt(u) * v + k * (1 + u**2) * inner(grad(u), grad(v)) - source * v) * dx
        hot = af.DirichletBC(u.function_space, t / 2, left(plate))
        problem = af.TransientProblem(R, u, [hot], scheme=scheme, times=TIMES, restart=restart)
        return af.ReducedFunctional(af.TimeIntegral(u**2 * dx), problem, [k, source])

    return make


def plastic(restart):
    bar = rod()
    (u, v), t, limit = unknown(bar), af.Time(bar), fem.Constant(bar, 1.0)
    steel = solid.UniaxialPlasticity(u, 8.0, limit, hardening=solid.LinearHardening(2.0))
    R = steel.internal_work(v) * dx + solid.traction(v, 7 * t * (1 - t)) * ufl.ds
    held = af.DirichletBC(u.function_space, 0, left(bar))
    options = {"scheme": af.BDF(1), "times": TIMES, "restart": restart}
    problem = af.TransientProblem(R, [u, steel.history], [held], **options)
    return af.ReducedFunctional(af.AtEnd(u**2 * dx), problem, [limit])


def hyperelastic(restart):
    block = square()
    (u, v), t, modulus = unknown(block, (2,)), af.Time(block), fem.Constant(block, 8.0)
    rubber = solid.NeoHookean(modulus, 0.25, plane=solid.PLANE_STRAIN)
    R = (solid.inertia(u, v, 1.0) + rubber.internal_work(u, v) - t * v[1]) * dx
    held = af.DirichletBC(u.function_space, (0, 0), left(block))
    options = {"scheme": af.GeneralizedAlpha(1.0), "times": TIMES, "restart": restart}
    problem = af.TransientProblem(R, u, [held], **options)
    return af.ReducedFunctional(af.AtEnd(inner(u, u) * dx), problem, [modulus])


def ellam(restart):
    column = rod()
    (u, _), level = unknown(column), fem.Constant(column, 1.0)
    inlet = transport.Dirichlet(level, left(column))
    options = {"velocity": 0.75, "diffusivity": 0.125, "times": TIMES, "restart": restart}
    problem = transport.ELLAM(u, [inlet], **options)
    return af.ReducedFunctional(af.AtEnd(u**2 * dx), problem, [level])


def wave(motion):
    def make(restart):
        bar = rod()
        (u, v), k = unknown(bar), uneven(bar)
        R = (af.Dt(u, 2) * v + k * inner(grad(u), grad(v))) * dx
        shaken = af.DirichletBC(u.function_space, motion(bar), left(bar))
        options = {"scheme": af.Newmark(), "times": TIMES, "restart": restart}
        problem = af.TransientProblem(R, u, [shaken], **options)
        readings = af.TimeSeries(bar, [0.25, 0.75, 1], [0.25, 0.5, 0.125])
        return af.ReducedFunctional(af.Misfit(af.Sensors(u, [[0.625]]), readings), problem, [k])

    return make


def pendulum(restart):
    system = multibody.System(gravity=(0, 0, -8))
    mass = fem.Constant(system.mesh, 2.0)
    bob = multibody.RigidBody(system, mass=mass, inertia=0.5, centre=(1, 0, 0))
    multibody.Spherical(system.ground, bob, (0, 0, 0))
    problem = system.transient(scheme=af.GeneralizedAlpha(0.0), times=TIMES / 2, restart=restart)
    return af.ReducedFunctional(af.AtEnd(bob.position[2] * system.dx), problem, [mass])


def diffusion(rate, scheme, cost=lambda u, k: u**2 * dx):
    def make(restart):
        bar = rod()
        (u, v), k = unknown(bar), uneven(bar)
        R = (rate(u) * v + k * inner(grad(u), grad(v)) - 4 * v) * dx
        cold = af.DirichletBC(u.function_space, 0, left(bar))
        problem = af.TransientProblem(R, u, [cold], scheme=scheme, times=TIMES, restart=restart)
        return af.ReducedFunctional(af.AtEnd(cost(u, k)), problem, [k])

    return make


def stored(u):
    return af.Dt(u + u**3)


class Job(NamedTuple):
    make: Callable
    """From a Restart or None to a reduced functional."""
    sweep: str = "forward"
    """The one that is killed."""
    ranks: int = 1


JOBS = {
    "bdf": Job(heat(af.BDF(2))),
    "dirk": Job(heat(af.DIRK(2))),
    "backward": Job(heat(af.BDF(2)), "backward"),
    "two_ranks_forward": Job(heat(af.BDF(2)), ranks=2),
    "two_ranks_backward": Job(heat(af.BDF(2)), "backward", ranks=2),
    "plastic": Job(plastic),
    "hyperelastic": Job(hyperelastic),
    "ellam": Job(ellam),
    "newmark": Job(wave(lambda bar: af.Time(bar) ** 3)),
    "multibody": Job(pendulum),
    "storage_alpha": Job(diffusion(stored, af.GeneralizedAlpha(1.0))),
    "storage_bdf": Job(diffusion(stored, af.BDF(2))),
    "previous": Job(diffusion(lambda u: (u - af.Previous(u)) * STEPS, af.BDF(1))),
    "kinked_support": Job(wave(lambda bar: af.TimeSeries(bar, [0, 0.5, 1], [0.0, 1.0, 0.5]))),
}
OPTIMISERS = {"lbfgs": af.LBFGS, "mma": af.MMA}


class KilledError(Exception):
    pass


def build(name, folder=None):
    return JOBS[name].make(folder and af.Restart(folder, steps=SAVED_EVERY))


def finish(J):
    """The value with this rank's derivatives, and the levels that each sweep reached."""
    forward, backward = [], []
    numbers = [J(callback=lambda level: forward.append(level.step))]
    for part in J.derivative(callback=lambda level: backward.append(level.step)):
        values = part.values if isinstance(part, af.TimeSeries) else part
        numbers += np.ravel(part.x.array if isinstance(part, fem.Function) else values).tolist()
    return numbers, forward, backward


def optimise(name, folder=None, callback=None):
    """The values of all iterates."""
    J = diffusion(af.Dt, af.BDF(1), lambda u, k: ((u - 0.5) ** 2 + k**2 / 64) * dx)(None)
    options = {"bounds": (0.25, 8), "max_iterations": ITERATIONS, "rtol": 0, "progress": False}
    result = af.minimize(J, method=OPTIMISERS[name](), restart=folder, callback=callback, **options)
    return result.history.value.tolist()


def write(name, folder):
    """Kill a job, and keep the results that it would have had."""

    def kill_at(attribute, number):
        def callback(now):
            if getattr(now, attribute) == number:
                raise KilledError

        return callback

    with suppress(KilledError):
        if name in OPTIMISERS:
            optimise(name, folder, kill_at("iteration", LAST_SAVED_ITERATION))
        elif JOBS[name].sweep == "forward":
            build(name, folder)(callback=kill_at("step", 7))
        else:
            build(name, folder).derivative(callback=kill_at("step", 4))
    results = comm.gather(optimise(name) if name in OPTIMISERS else finish(build(name))[0])
    if comm.rank == 0:
        folder.with_suffix(".json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    root, *names = sys.argv[1:]
    ranks = {name: job.ranks for name, job in JOBS.items()} | dict.fromkeys(OPTIMISERS, 1)
    for name in names or [name for name in ranks if ranks[name] == comm.size]:
        write(name, Path(root, name))
