"""Linear elasticity with any stiffness, turned by a fibre angle."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
import ufl

from ..._arrays import Array
from ...variables.expressions import Expr
from .._arrays import Tensor, entries, joined
from .._parameters import Parameter, as_parameter, as_positive
from ..tensors import (
    FULL,
    VOIGT,
    Notation,
    convert_stiffness,
    convert_strain,
    convert_stress,
    rotate_stiffness,
    rotate_strain,
    rotation,
)
from ._kinematics import AXISYMMETRIC, dimension, require_no_twist, resized
from ._linear import LinearElastic, ThermalExpansion

# For each of Voigt's components, in 2-D and in 3-D: how many directions it takes to hold it.
_REACH = {2: np.array([1, 2, 2]), 3: np.array([1, 2, 3, 3, 3, 2])}


@dataclass(frozen=True, eq=False)
class Anisotropic(LinearElastic):
    """Linear elasticity with any stiffness C: ``stress = C : (strain - thermal strain)``.

    A 2-D stiffness is that of a sheet in plane stress; it says nothing of z, so ``strain`` then has
    no elastic change in thickness. In axisymmetry, the material's axes are (r, z, hoop) until
    ``angle`` turns the first two, and a stiffness that would twist the body is refused.

    Args:
        stiffness: C, in the material's axes.
        notation: The one of ``physics.tensors`` that C is in.
        plane: As for ``Isotropic``.
        thermal: A ``ThermalExpansion``, in the material's axes.
        angle: Turns those axes counter-clockwise, in radians.
        axis: What they turn about in 3-D; z by default.

    Example:
        >>> C = [[140, 3, 0], [3, 10, 0], [0, 0, 5]]
        >>> ply = solid.Anisotropic(C, tensors.VOIGT, plane=solid.PLANE_STRESS, angle=np.pi / 4)
        >>> R = ply.internal_work(w, z) * dx
    """

    stiffness: Parameter
    notation: Notation = FULL
    _: KW_ONLY
    angle: Parameter = 0.0
    axis: Parameter = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_stable(self._unturned, self.notation)
        self._rotation()

    @cached_property
    def _unturned(self) -> Array:
        return entries(convert_stiffness(self.stiffness, self.notation, VOIGT), "stiffness")

    @cached_property
    def _turned(self) -> Array:
        n = self._size()
        return entries(rotate_stiffness(self._unturned, self._rotation()[:n, :n], VOIGT), "C")

    def _rotation(self) -> Array:
        return entries(rotation(self.angle, 3, self.axis), "rotation")

    def _size(self) -> int:
        return 2 if len(self._unturned) == 3 else 3

    def _directions(self, u: Expr) -> int:
        n = super()._directions(u)
        if n > self._size():
            raise ValueError(
                "A 2-D stiffness is that of plane stress. Plane strain, axisymmetry and 3-D need "
                "all of it: 6 x 6 in Voigt's notation, or orthotropic(...) with its nine constants."
            )
        if self.axis is not None and dimension(u) < 3:
            raise ValueError(
                "axis is for 3-D; below that, angle turns about z. To tilt the fibres out of the "
                "plane, turn the stiffness first with tensors.rotate_stiffness."
            )
        if self.plane is AXISYMMETRIC:
            require_no_twist(self._unturned, np.s_[3:5, [0, 1, 2, 5]], "stiffness")
        return n

    def _expansion(self, thermal: ThermalExpansion, n: int) -> Expr:
        alpha = super()._expansion(thermal, n)
        is_isotropic = entries(thermal.coefficient, "coefficient").shape == ()
        return alpha if is_isotropic else rotate_strain(alpha, self._rotation())

    def _stress_of(self, strain: Expr, n: int) -> Expr:
        C, _ = self._condensed(n)
        return resized(convert_stress(C @ self._listed(strain), VOIGT, FULL), 3)

    def _completed(self, strain: Expr, n: int) -> Expr:
        _, completion = self._condensed(n)
        return resized(convert_strain(completion @ self._listed(strain), VOIGT, FULL), 3)

    def _listed(self, strain: Expr) -> Array:
        return entries(convert_strain(resized(strain, self._size()), FULL, VOIGT), "strain")

    def _condensed(self, n: int) -> tuple[Array, Array]:
        """The matrices from the strain in the first n directions to all of the stress and strain.

        The stress in each other component is zero, which gives its strain: Gaussian elimination.
        """
        C = self._turned
        completion = identity = np.eye(len(C), dtype=C.dtype)
        for k in np.flatnonzero(_REACH[self._size()] > n):
            step = identity.copy()
            step[k] = -C[k] / C[k, [k]]
            step[k, k] = 0
            C, completion = C @ step, completion @ step
            C[k] = 0
        return C, completion


def orthotropic(
    *,
    E1: Parameter,
    E2: Parameter,
    nu12: Parameter,
    G12: Parameter,
    E3: Parameter = None,
    nu13: Parameter = None,
    nu23: Parameter = None,
    G13: Parameter = None,
    G23: Parameter = None,
) -> Tensor:
    """The stiffness of an orthotropic material, in the notation ``FULL``, for ``Anisotropic``.

    The first four constants give a sheet in plane stress, and all nine a stiffness in 3-D.

    Args:
        E1: Young's modulus along axis 1, the fibre.
        E2: That along 2.
        nu12: The contraction along 2 under a pull along 1.
        G12: The shear modulus in the plane of 1 and 2.
        E3: Young's modulus along 3.
        nu13: The contraction along 3 under a pull along 1.
        nu23: The contraction along 3 under a pull along 2.
        G13: The shear modulus in the plane of 1 and 3.
        G23: That in the plane of 2 and 3.

    Example:
        >>> C = solid.orthotropic(E1=140e9, E2=10e9, nu12=0.3, G12=5e9)
        >>> ply = solid.Anisotropic(C, plane=solid.PLANE_STRESS)
    """
    along_z = {"E3": E3, "nu13": nu13, "nu23": nu23, "G13": G13, "G23": G23}
    missing = [name for name, value in along_z.items() if value is None]
    if 0 < len(missing) < len(along_z):
        raise ValueError(f"An orthotropic stiffness in 3-D also needs {', '.join(missing)}.")
    if missing:
        moduli, ratios, shears = {"E1": E1, "E2": E2}, {(0, 1): nu12}, {"G12": G12}
    else:
        moduli = {"E1": E1, "E2": E2, "E3": E3}
        ratios = {(0, 1): nu12, (0, 2): nu13, (1, 2): nu23}
        shears = {"G23": G23, "G13": G13, "G12": G12}
    for name, value in (moduli | shears).items():
        as_positive(value, name)
    for (i, j), value in ratios.items():
        as_parameter(value, f"nu{i + 1}{j + 1}")

    E, G, nu = (entries(list(c.values()), "constants") for c in (moduli, shears, ratios))
    n = len(E)
    # The flexibility is A / E, column by column. A has no units, so its inverse is well scaled.
    A = np.eye(n, dtype=np.result_type(E, nu))
    for (i, j), ratio in zip(ratios, nu, strict=True):
        A[j, i], A[i, j] = -ratio, -ratio * E[j] / E[i]
    if A.dtype != object and np.linalg.eigvals(A).real.min() <= 1e-14:
        raise ValueError(
            "These Poisson's ratios make the material unstable. nu12 is the contraction along 2 "
            "under a pull along 1, so that nu12^2 < E1 / E2; check the order of the indices."
        )
    inverse = entries(ufl.inv(joined(A)), "A") if A.dtype == object else np.linalg.inv(A)
    C = np.zeros((n + len(G),) * 2, dtype=np.result_type(A, G))
    C[:n, :n], C[n:, n:] = E[:, None] * inverse, np.diag(G)
    return convert_stiffness(C, VOIGT, FULL)


def _require_stable(C: Array, notation: Notation) -> None:
    """Refuse a Voigt stiffness of plain numbers that no strain energy has."""
    if C.dtype == object:
        return
    if not np.allclose(C, C.T, rtol=0, atol=1e-4 * np.abs(C).max()):
        raise ValueError(
            f"Read in the notation {notation}, the stiffness lacks the symmetry C_ijkl = C_klij. "
            "Check that it is in that notation."
        )
    if np.linalg.eigvalsh(C).min() <= 0:
        raise ValueError("The stiffness must be positive definite: some strain costs no energy.")
