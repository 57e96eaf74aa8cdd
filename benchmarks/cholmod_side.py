"""compliance as a topology optimiser's script would have it.

That is one element matrix, one symbolic analysis by CHOLMOD, and no adjoint solve. It runs in
Firedrake's Python, whose PETSc has CHOLMOD.
"""

from itertools import product

import numpy as np
from petsc4py import PETSc

import timing
from definitions import Array, Cantilever, Size

CORNERS = np.array([*product((0, 1), repeat=3)])


class CholmodSide(timing.Side):
    packages = ("petsc4py",)

    def __init__(self, _: str, size: Size) -> None:
        self._case, n = (case := Cantilever.of(size)), case.cells
        origins = np.indices((2 * n, n, n)).reshape(3, -1)
        self._first = case.density((origins + 0.5) / n)
        # The nodes on x = 0 come first, so their entries are negative, and PETSc drops those.
        nodes = (origins.T[:, None] + CORNERS) @ [(n + 1) ** 2, n + 1, 1] - (n + 1) ** 2
        self._entries = (3 * nodes[..., None] + np.arange(3)).reshape(-1, 24).astype(PETSc.IntType)
        self._element = _element_matrix(case)
        self._matrix = PETSc.Mat().createAIJ(3 * 2 * n * (n + 1) ** 2, comm=PETSc.COMM_SELF)
        rows, columns = self._entries.repeat(24, axis=1), np.tile(self._entries, 24)
        self._matrix.setPreallocationCOO(rows.ravel(), columns.ravel())
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._factors = PETSc.PC().create(PETSc.COMM_SELF)
        self._factors.setType("cholesky")
        self._factors.setFactorSolverType("cholmod")
        self._u, self._load = self._matrix.createVecs()
        widths = np.r_[0.5, np.ones(n - 1), 0.5] / n
        self._load.array.reshape(2 * n, n + 1, n + 1, 3)[-1, ..., 2] = -np.outer(widths, widths)

    def set_control(self, scale: float) -> None:
        self._density = scale * self._first

    def value(self) -> float:
        self._matrix.setValuesCOO(
            np.outer(self._case.modulus(self._density), self._element).ravel()
        )
        self._factors.setOperators(self._matrix)
        self._factors.setUp()
        self._factors.apply(self._load, self._u)
        return self._load.dot(self._u)

    def derivative_sum(self) -> float:
        u = np.where(self._entries < 0, 0, self._u.array_r[self._entries])
        energies = np.einsum("ci,ci->c", u @ self._element, u)
        return -3 * (1 - self._case.void) * self._density**2 @ energies


def _element_matrix(case: Cantilever) -> Array:
    """That of a unit modulus, by Gauss's rule of two points each way."""
    signs, matrix = 2 * CORNERS - 1, np.zeros((8, 3, 8, 3))
    for point in 0.5 + signs / np.sqrt(12):
        hats = np.where(CORNERS, point, 1 - point)
        slopes = signs * hats.prod(axis=1, keepdims=True) / hats
        outer = np.multiply.outer(slopes, slopes)
        matrix += case.lame * outer + case.shear_modulus * outer.swapaxes(1, 3)
        matrix += case.shear_modulus * np.kron(slopes @ slopes.T, np.eye(3)).reshape(matrix.shape)
    return matrix.reshape(24, 24) / (8 * case.cells)


if __name__ == "__main__":
    timing.main(CholmodSide)
