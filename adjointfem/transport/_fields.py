"""The velocity and the reaction over a step, as polynomials in each cell."""

from collections.abc import Callable
from copy import copy

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.algorithms import estimate_total_polynomial_degree

from .._arrays import Array
from ..terms.data import Data
from ..variables.expressions import Clock, Expr, is_zero, lowered, terminals
from ..variables.gradient import Direction, Gradient
from ..variables.spaces import owned_cells
from ._polynomials import TIME_NODES, Moments, monomials, powers_of, quadrature

type SetTime = Callable[[float], None]
"""Sets the clocks to a part of the present step."""


class Sampled:
    """Some data at a step's time nodes, or once if it is steady. Every method is collective."""

    def __init__(self, data: Data) -> None:
        self.data = data
        is_steady = not any(isinstance(terminal, Clock) for terminal in terminals(data.expression))
        self.nodes = np.ones(1) if is_steady else TIME_NODES

    def tangent(self, direction: Direction) -> "Sampled":
        change = copy(self)
        change.data = self.data.tangent(direction)
        return change

    def evaluate(self, set_time: SetTime) -> Array:
        """By cell, time node and number."""
        samples, moments = [], self.data.interpolation
        assert isinstance(moments, Moments)
        for node in self.nodes:
            set_time(node)
            samples.append(self.data.value().reshape(-1, moments.weights.shape[1]))
        return np.stack(samples, axis=1)

    def add_adjoint(self, cotangent: Array, set_time: SetTime, *gradients: Gradient) -> None:
        for index, node in enumerate(self.nodes):
            set_time(node)
            for gradient in gradients:
                self.data.add_adjoint(cotangent[:, index].ravel(), gradient)
                gradient.settle()


class Fields:
    """The velocity in reference coordinates, R and the rate of fading, in units of a step.

    Their coefficients are indexed by cell, component and monomial. The velocity is interpolated,
    which keeps its flux through a facet the same from both sides. R is projected, as it may jump.
    Every method is collective.
    """

    def __init__(self, mesh: Mesh, velocity: Expr, reaction: Expr, fading: Expr) -> None:
        dim, cells = mesh.topology.dim, owned_cells(mesh)
        degrees = [
            np.max(estimate_total_polynomial_degree(lowered(x))) for x in (velocity, reaction)
        ]
        degree = 1 if max(degrees) <= 1 and mesh.geometry.cmaps[0].degree == 1 else 2
        nodes = basix.create_lattice(mesh.basix_cell(), degree, basix.LatticeType.equispaced, True)
        self._at_nodes = monomials(nodes, degree)
        interpolation = np.einsum("kp,ij->ikpj", np.linalg.inv(self._at_nodes), np.eye(dim))
        points, weights = quadrature(dim, 2 * degree)
        roots = np.sqrt(weights)
        projection = np.linalg.pinv(roots[:, None] * monomials(points, degree)) * roots

        def sampled(expression: Expr, at: Array, matrix: Array) -> Sampled:
            weights = matrix.reshape(1, -1, len(at), matrix.shape[-1])
            return Sampled(Data(lowered(expression), Moments(mesh, cells, 0 * cells, at, weights)))

        self._parts = [
            sampled(ufl.JacobianInverse(mesh) * velocity, nodes, interpolation),
            sampled(reaction, points, projection[..., None]),
            sampled(fading, nodes, np.linalg.inv(self._at_nodes)[..., None]),
        ]
        self._count = max(len(part.nodes) for part in self._parts)
        self.is_steady = self._count == 1
        spatial = powers_of(dim, degree)
        self.powers = np.array([[*p, j] for j in range(self._count) for p in spatial], np.int32)
        """The exponents of each monomial, in the coordinates and the time."""
        self._mesh = mesh

    @property
    def expressions(self) -> list[Expr]:
        return [part.data.expression for part in self._parts]

    def depends_on(self, gradient: Gradient | Direction) -> bool:
        """Whether any of some variables moves them."""
        variables = gradient.changes if isinstance(gradient, Direction) else gradient
        used = [x for x in self.expressions if not is_zero(x)]
        return any(variable.affects(x, self._mesh) for variable in variables for x in used)

    def tangent(self, direction: Direction) -> "Fields":
        """Their first-order change."""
        change = copy(self)
        change._parts = [part.tangent(direction) for part in self._parts]
        return change

    def evaluate(self, size: float, set_time: SetTime) -> Array:
        """For a step of some size."""
        blocks, terms = [], self._at_nodes.shape[1]
        for part, width in zip(self._parts, (self._mesh.topology.dim, 1, 1), strict=True):
            samples = part.evaluate(set_time).reshape(-1, len(part.nodes), width, terms)
            block = np.einsum("jn,cnik->cijk", size * self._in_powers(part), samples)
            blocks.append(block.reshape(-1, width, len(self.powers)))
        blocks[-1] *= size  # its unit of time is squared
        return np.concatenate(blocks, axis=1)

    def add_adjoint(self, seeds: Array, size: float, set_time: SetTime, gradient: Gradient) -> None:
        """Add the derivative of ``seeds . evaluate()``."""
        split = seeds.reshape(*seeds.shape[:2], self._count, self._at_nodes.shape[1])
        blocks = split[:, :-2], split[:, -2:-1], size * split[:, -1:]
        for part, block in zip(self._parts, blocks, strict=True):
            samples = np.einsum("jn,cijk->cnik", size * self._in_powers(part), block)
            part.add_adjoint(samples, set_time, gradient)

    def courant_numbers(self, coefficients: Array) -> Array:
        """For each cell, how many of its own heights its fastest point would pass in the step."""
        shape = (*coefficients[:, :-2].shape[:2], self._count, self._at_nodes.shape[1])
        times = np.vander([0, 0.5, 1], self._count, increasing=True)
        speeds = times @ coefficients[:, :-2].reshape(shape) @ self._at_nodes.T
        rates = np.concatenate([speeds, speeds.sum(axis=1, keepdims=True)], axis=1)
        numbers: Array = np.abs(rates).max(axis=(1, 2, 3))
        return numbers

    def _in_powers(self, part: Sampled) -> Array:
        """From a part's samples to the coefficients of the powers of time."""
        inverse = np.linalg.inv(np.vander(part.nodes, increasing=True))
        return np.pad(inverse, ((0, self._count - len(inverse)), (0, 0)))
