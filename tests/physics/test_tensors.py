"""The notations, against components written out by hand and against index notation."""

from adjointfem.physics import tensors
from adjointfem.physics.tensors import FULL, MANDEL, NINE, TENSOR_VOIGT, VOIGT
import numpy as np
import pytest
import ufl
from homogeneous import value_of
from hypothesis import given
from hypothesis import strategies as st

NOTATIONS = [FULL, NINE, MANDEL, VOIGT, TENSOR_VOIGT]
notations, dimensions = st.sampled_from(NOTATIONS), st.sampled_from([2, 3])
generators = st.integers(0, 2**32).map(np.random.default_rng)
r = np.sqrt(2)


def close(found, expected):
    np.testing.assert_allclose(found, np.array(expected, float), atol=1e-12, rtol=0, strict=True)


def random_state(rng, d):
    """A strain, a stiffness with only the minor symmetries, their stress, and a rotation."""
    strain, C = rng.normal(size=(d, d)), rng.normal(size=(d,) * 4)
    strain, C = strain + strain.T, C + C.transpose(1, 0, 2, 3)
    C = C + C.transpose(0, 1, 3, 2)
    return strain, C, np.tensordot(C, strain), np.linalg.qr(rng.normal(size=(d, d)))[0]


@pytest.mark.parametrize(
    ("notation", "strain", "stress", "strain_in_2d"),
    [
        (MANDEL, [1, 2, 3, 4 * r, 5 * r, 6 * r], [1, 2, 3, 4 * r, 5 * r, 6 * r], [1, 2, 6 * r]),
        (VOIGT, [1, 2, 3, 8, 10, 12], [1, 2, 3, 4, 5, 6], [1, 2, 12]),
        (TENSOR_VOIGT, [1, 2, 3, 6, 4, 5], [1, 2, 3, 6, 4, 5], [1, 2, 6]),
        (
            tensors.Notation("mine", (11, 22, 33, 12, 13, 23), strain_shear=2),
            [1, 2, 3, 12, 10, 8],
            [1, 2, 3, 6, 5, 4],
            [1, 2, 12],
        ),
    ],
)
def test_components_stand_where_the_notation_says(notation, strain, stress, strain_in_2d):
    A = np.array([[1, 6, 5], [6, 2, 4], [5, 4, 3]])
    close(tensors.convert_strain(A, FULL, notation), strain)
    close(tensors.convert_stress(A, FULL, notation), stress)
    close(tensors.convert_strain(A[:2, :2], FULL, notation), strain_in_2d)


def test_nine_goes_down_the_columns_and_keeps_what_is_not_symmetric():
    C = np.arange(81).reshape(3, 3, 3, 3)
    close(tensors.convert_stress([[1, 2], [3, 4]], FULL, NINE), [1, 3, 2, 4])
    close(tensors.convert_strain(C[0, 1], FULL, NINE), C[0, 1].ravel(order="F"))
    close(tensors.convert_stiffness(C, FULL, NINE), C.reshape(9, 9, order="F"))


def test_tensor_shear_doubles_the_shear_columns_of_a_stiffness():
    C = np.array([[9, 2, 1], [2, 8, 3], [1, 3, 7]])
    close(tensors.convert_stiffness(C, VOIGT, TENSOR_VOIGT), [[9, 2, 2], [2, 8, 6], [1, 3, 14]])


@given(generators, dimensions, notations, notations)
def test_stress_is_stiffness_times_strain_through_any_two_notations(rng, d, first, second):
    strain, C, stress, _ = random_state(rng, d)
    converters = tensors.convert_strain, tensors.convert_stiffness, tensors.convert_stress
    listed = []
    for convert, tensor in zip(converters, (strain, C, stress), strict=True):
        listed.append(convert(convert(tensor, FULL, first), first, second))
        close(convert(listed[-1], second, FULL), tensor)
    close(np.tensordot(listed[1], listed[0], axes=listed[0].ndim), listed[2])


@given(generators, dimensions, notations)
def test_rotation_in_any_notation_is_that_of_the_indices(rng, d, notation):
    strain, C, stress, R = random_state(rng, d)
    turned = np.einsum("ip,jq,kr,ls,pqrs->ijkl", R, R, R, R, C)
    for rotate, convert, before, after in [
        (tensors.rotate_strain, tensors.convert_strain, strain, R @ strain @ R.T),
        (tensors.rotate_stress, tensors.convert_stress, stress, R @ stress @ R.T),
        (tensors.rotate_stiffness, tensors.convert_stiffness, C, turned),
    ]:
        close(rotate(convert(before, FULL, notation), R, notation), convert(after, FULL, notation))


def test_rotations_are_counter_clockwise():
    close(tensors.rotation(np.pi / 6), [[0.75**0.5, -0.5], [0.5, 0.75**0.5]])
    close(tensors.rotation(np.pi / 2, 3), [[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    # A third of a turn about the diagonal takes x to y, y to z and z to x.
    close(tensors.rotation(2 * np.pi / 3, 3, axis=[2, 2, 2]), [[0, 0, 1], [1, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize(("d", "notation"), [(2, FULL), (2, NINE), (2, MANDEL), (3, TENSOR_VOIGT)])
def test_ufl_gives_what_numbers_give(d, notation):
    strain, C, _, _ = random_state(np.random.default_rng(d), d)
    one = ufl.variable(1.0)  # opaque, so that UFL cannot fold it away

    def results(one, times):
        R = tensors.rotation(0.7 * one, d, [1, 2 * one, 3] if d == 3 else None)
        e = tensors.convert_strain(times(strain), FULL, notation)
        return [
            tensors.rotate_strain(e, R, notation),
            tensors.rotate_stress(tensors.convert_stress(strain, FULL, notation), R, notation),
            tensors.rotate_stiffness(tensors.convert_stiffness(times(C), FULL, VOIGT), R, VOIGT),
        ]

    symbolic = results(one, lambda A: one * ufl.as_tensor(A.tolist()))
    for found, expected in zip(symbolic, results(1.0, np.array), strict=True):
        assert found.ufl_shape == expected.shape
        close(value_of(found), expected)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tensors.convert_strain(np.ones(6), "voigt", FULL), TypeError, "tensors.FULL"),
        (lambda: tensors.convert_strain(np.ones(6), VOIGT, "full"), TypeError, "tensors.FULL"),
        (lambda: tensors.convert_stress(np.ones(5), VOIGT, FULL), ValueError, r"\(6,\) in 3-D"),
        (lambda: tensors.convert_stress([[1, 2], [3]], FULL, NINE), ValueError, "one length"),
        (lambda: tensors.convert_stress([1, "2", 3], VOIGT, NINE), TypeError, "not '2'"),
        (lambda: tensors.rotate_stiffness(np.eye(6), np.eye(3)), ValueError, "Name the notation"),
        (lambda: tensors.rotate_strain(np.eye(3), np.eye(2)), ValueError, "dim=3"),
        (lambda: tensors.rotate_strain(np.eye(2), np.ones((2, 2))), ValueError, "orthogonal"),
        (lambda: tensors.rotation(1, axis=[1, 0, 0]), ValueError, "dim=3"),
        (lambda: tensors.rotation(1, 3, [0, 0, 0]), ValueError, "not all zero"),
        (lambda: tensors.rotation([1, 2]), ValueError, "scalar"),
        (lambda: tensors.Notation("x", (11, 22, 33, 12, 21, 13)), ValueError, "one of each"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
