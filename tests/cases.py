"""Schemes, meshes and checks that many tests share."""

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
from dolfinx import fem, mesh

_G = 1 - np.sqrt(0.5)
TR_BDF2 = {
    "A": [[0, 0, 0], [_G, _G, 0], [np.sqrt(2) / 4, np.sqrt(2) / 4, _G]],
    "b": [np.sqrt(2) / 4, np.sqrt(2) / 4, _G],
    "c": [0, 2 * _G, 1],
}
_C = 0.5 + np.sqrt(3) / 6
CROUZEIX = {"A": [[_C, 0], [1 - 2 * _C, _C]], "b": [0.5, 0.5], "c": [_C, 1 - _C]}
RK4 = {
    "A": [[0, 0, 0, 0], [0.5, 0, 0, 0], [0, 0.5, 0, 0], [0, 0, 1, 0]],
    "b": [1 / 6, 1 / 3, 1 / 3, 1 / 6],
    "c": [0, 0.5, 0.5, 1],
}

SCHEMES = {
    "forward-euler": (af.Theta(0), 1),
    "crank-nicolson": (af.Theta(0.5), 2),
    "theta": (af.Theta(0.8), 1),
    "backward-euler": (af.Theta(1), 1),
    "newmark": (af.Newmark(), 2),
    "newmark-explicit": (af.Newmark(beta=0), 2),
    "newmark-damped": (af.Newmark(beta=0.49, gamma=0.9), 1),
    "bossak": (af.Bossak(), 2),
    "generalized-alpha": (af.GeneralizedAlpha(0.5), 2),
    **{f"dirk{order}": (af.DIRK(order), order) for order in (1, 2, 3, 4)},
    "tr-bdf2": (af.DIRK(**TR_BDF2), 2),
    "crouzeix": (af.DIRK(**CROUZEIX), 3),
    "rk4": (af.DIRK(**RK4), 4),
    **{f"bdf{order}": (af.BDF(order), order) for order in (1, 2, 3, 4, 5)},
    **{f"adams{order}": (af.AdamsMoulton(order), order) for order in (1, 2, 3, 4)},
}
"""Each with the order that it should reach."""


def thorough_cases(*cases):
    """Those of a test's parameters that are left to make validate."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.thorough)
        for case in cases
    ]


def square(n=4, comm=MPI.COMM_WORLD):
    return mesh.create_unit_square(comm, n, n)


def interval(n=6, length=1.0, comm=MPI.COMM_WORLD):
    return mesh.create_interval(comm, n, [0.0, length])


def side(domain, axis=0, at=0.0):
    """The facets on a coordinate plane."""
    dim = domain.topology.dim - 1
    return mesh.locate_entities_boundary(domain, dim, lambda x: np.isclose(x[axis], at))


def field(domain, element, formula):
    function = fem.Function(fem.functionspace(domain, element))
    function.interpolate(formula)
    return function


def integral(form):
    compiled = fem.form(form)
    return compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled))


def owned(function):
    dofmap = function.function_space.dofmap
    return function.x.array[: dofmap.index_map.size_local * dofmap.index_map_bs]


def by_position(function):
    """All entries of a point-valued function on every rank, in an order free of the partition."""
    space = function.function_space
    count = space.dofmap.index_map.size_local
    points = np.vstack(space.mesh.comm.allgather(space.tabulate_dof_coordinates()[:count]))
    values = np.concatenate(space.mesh.comm.allgather(owned(function))).reshape(len(points), -1)
    return values[np.lexsort(points.round(9).T)].ravel()


def flat(derivative):
    """A derivative, or a list of them, as one array that is the same on any number of ranks."""
    parts = derivative if isinstance(derivative, list) else [derivative]
    return np.concatenate(
        [
            by_position(part)
            if isinstance(part, fem.Function)
            else np.ravel(getattr(part, "values", part))
            for part in parts
        ]
    )


def relative_error(found, expected):
    return np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()


def values_of(control):
    if isinstance(control, af.TimeSeries):
        return control.values
    if isinstance(control, np.ndarray):
        return control
    return control.x.array if isinstance(control, fem.Function) else control.value


def move(J, factor=1.15):
    """Evaluate, then change the controls in place, so that a stale result would show."""
    J()
    J.derivative()
    for control in as_list(J.controls):
        values_of(control)[...] *= factor


def difference_error(J, step=1e-3):
    """The derivative's relative error along one direction, against a fourth-order difference."""
    along, start = direction_for(J), [values_of(control).copy() for control in as_list(J.controls)]
    slope = pair(J.derivative(), along)

    def at(h):
        moved = [m + h * d for m, d in zip(start, along, strict=True)]
        return J(moved if isinstance(J.controls, list) else moved[0])

    difference = (8 * (at(step) - at(-step)) - at(2 * step) + at(-2 * step)) / (12 * step)
    at(0)
    return abs(slope - difference) / abs(difference)


def assert_exact_derivative(J, tolerance=1e-8, step=1e-3):
    """Away from the first control value: Taylor order 2, and agreement with differences."""
    move(J)
    assert abs(af.taylor_test(J) - 2) < 0.1
    assert difference_error(J, step) < tolerance


def as_list(items):
    return items if isinstance(items, list) else [items]


def pair(derivative, direction):
    """A derivative's action on a direction, which is a list of plain arrays."""
    product = 0.0
    for part, change in zip(as_list(derivative), direction, strict=True):
        if isinstance(part, fem.Function):
            count = len(owned(part))
            share = np.sum(values_of(part)[..., :count] * change[..., :count])
            product += part.function_space.mesh.comm.allreduce(share)
        else:
            product += np.sum(values_of(part) * change)
    return product


def direction_for(J, phase=0.0, only=None):
    """Plain arrays, small for a shape; with ``only``, zero for all other controls."""
    arrays = []
    for i, control in enumerate(as_list(J.controls)):
        values = values_of(control)
        size = (only in (None, i)) * (0.1 if isinstance(control, af.Shape) else 1)
        arrays.append(
            size * (1 + 0.5 * np.sin(phase + np.arange(values.size)).reshape(values.shape))
        )
    return arrays


def assert_exact_hessian(J, step=2e-3):
    """For one functional or several: all four sweeps agree, and the Hessian has Taylor order 3."""
    many = np.ndim(J()) > 0

    def shaped(arrays):
        return arrays if isinstance(J.controls, list) else arrays[0]

    def paired(results, direction):
        return np.array([pair(result, direction) for result in (results if many else [results])])

    a, b = direction_for(J), direction_for(J, phase=2.0)
    along_a, along_b = J.hessian(shaped(a)), J.hessian(shaped(b))
    np.testing.assert_allclose(paired(along_a, b), paired(along_b, a), rtol=1e-9)
    np.testing.assert_allclose(J.curvature(shaped(a)), paired(along_a, a), rtol=1e-9)
    np.testing.assert_allclose(J.tlm(shaped(a)), paired(J.derivative(), a), rtol=1e-11)
    result = af.taylor_test(J, shaped(a), order=3, steps=[step, step / 2, step / 4])
    assert 2.8 < result < 3.3, str(result)
