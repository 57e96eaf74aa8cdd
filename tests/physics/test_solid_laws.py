"""The materials, loads and quantities at a point, against NumPy and closed forms."""

import adjointfem as af
from adjointfem.physics import solid, tensors
from adjointfem.physics.solid import PLANE_STRAIN, PLANE_STRESS
import numpy as np
import pytest
import ufl
from cases import relative_error
from homogeneous import fields, value_of
from hypothesis import given, settings
from hypothesis import strategies as st

generators = st.integers(0, 2**32).map(np.random.default_rng)
STATES = [(1, None), (1, PLANE_STRAIN), (2, PLANE_STRESS), (2, PLANE_STRAIN), (3, None)]
HELD = [(1, PLANE_STRAIN), (2, PLANE_STRAIN), (3, None)]
I = np.eye(3)
E, NU, LAME, MU = 2.6, 0.3, 1.5, 1.0
ISOTROPIC = LAME * np.einsum("ij,kl", I, I) + MU * (
    np.einsum("ik,jl", I, I) + np.einsum("il,jk", I, I)
)
LAMINA = {"E1": 9.0, "E2": 2.0, "nu12": 0.3, "G12": 0.8}
BLOCK = LAMINA | {"E3": 1.5, "nu13": 0.25, "nu23": 0.4, "G13": 0.7, "G23": 0.6}


def close(found, expected, tolerance=1e-12):
    assert relative_error(found, expected) < tolerance


def padded(H):
    return np.pad(H, (0, 3 - len(H)))


def sym(A):
    return (A + A.T) / 2


def gradients(d, count, size=0.2):
    return size * np.random.default_rng(d).uniform(-1, 1, (count, d, d))


def assert_linear_law(material, d, plane, C, thermal_strain, values=None):
    """Hooke's law in 3-D, the strain in the mesh, and the condition outside it fix all else."""
    (u, v, _), (H, G) = fields(d), gradients(d, 2)
    strain, stress, work, energy = (
        value_of(expression, {u: H, v: G}, values)
        for expression in (
            material.strain(u),
            material.stress(u),
            material.internal_work(u, v),
            material.strain_energy(u),
        )
    )
    close(stress, np.tensordot(C, strain - thermal_strain))
    close(strain[:d, :d], sym(H))
    vanishing = strain if plane is PLANE_STRAIN else stress
    close(vanishing, padded(vanishing[:d, :d]))
    close(work, np.sum(stress[:d, :d] * G))
    close(energy, np.sum(stress * (strain - thermal_strain)) / 2)


@pytest.mark.parametrize(("d", "plane"), STATES)
@pytest.mark.parametrize("alpha", [0.1, [0.1, 0.2, 0.3], sym(np.arange(9).reshape(3, 3) / 30)])
def test_isotropic_law(d, plane, alpha):
    thermal = solid.ThermalExpansion(alpha, 2.0)
    material = solid.Isotropic.from_lame(LAME, MU, plane=plane, thermal=thermal)
    assert_linear_law(
        material, d, plane, ISOTROPIC, 2 * (alpha if np.ndim(alpha) == 2 else alpha * I)
    )


@pytest.mark.parametrize(("d", "plane"), STATES)
@settings(max_examples=3)
@given(rng=generators, notation=st.sampled_from([tensors.TENSOR_VOIGT, tensors.MANDEL]))
def test_anisotropic_law_with_no_symmetry_at_all(d, plane, rng, notation):
    A, alpha, angle = rng.normal(size=(6, 6)), rng.uniform(0, 0.1, 3), rng.uniform(0, 3)
    C = tensors.convert_stiffness(A @ A.T + np.eye(6), tensors.VOIGT, tensors.FULL)
    axis = [1, 2, 3] if d == 3 else None
    material = solid.Anisotropic(
        tensors.convert_stiffness(C, tensors.FULL, notation),
        notation,
        angle=angle,
        axis=axis,
        plane=plane,
        thermal=solid.ThermalExpansion(alpha, 2.0),
    )
    R = tensors.rotation(angle, 3, axis)
    turned = np.einsum("ip,jq,kr,ls,pqrs->ijkl", R, R, R, R, C)
    assert_linear_law(material, d, plane, turned, 2 * R @ np.diag(alpha) @ R.T)


def test_orthotropic_constants_mean_what_they_say():
    C = tensors.convert_stiffness(solid.orthotropic(**BLOCK), tensors.FULL, tensors.VOIGT)
    S = np.diag([1 / 9, 1 / 2, 1 / 1.5, 1 / 0.6, 1 / 0.7, 1 / 0.8])
    S[[0, 0, 1], [1, 2, 2]] = S[[1, 2, 2], [0, 0, 1]] = -0.3 / 9, -0.25 / 9, -0.4 / 2
    close(np.linalg.inv(C), S)
    for constants in (LAMINA, BLOCK):
        for name, number in constants.items():
            symbolic = solid.orthotropic(**constants | {name: ufl.variable(number)})
            close(value_of(symbolic), solid.orthotropic(**constants))


@pytest.mark.parametrize("constants", [LAMINA, BLOCK], ids=["lamina", "block"])
def test_a_bar_cut_at_an_angle_to_the_fibres_has_the_off_axis_modulus(constants):
    (u, _, angle), c, s = fields(1), np.cos(0.5), np.sin(0.5)
    stress = solid.Anisotropic(solid.orthotropic(**constants), angle=angle).stress(u)
    flexibility = c**4 / 9 + (1 / 0.8 - 2 * 0.3 / 9) * (c * s) ** 2 + s**4 / 2
    close(value_of(stress, {u: [[1.0]]}, {angle: 0.5}), np.diag([1 / flexibility, 0, 0]))


def test_a_lamina_is_the_block_in_plane_stress():
    (u, _, angle), (H,) = fields(2), gradients(2, 1)
    lamina, block = (
        solid.Anisotropic(
            solid.orthotropic(**constants),
            angle=angle,
            plane=PLANE_STRESS,
            thermal=solid.ThermalExpansion(alpha, 2.0),
        ).stress(u)
        for constants, alpha in [(LAMINA, [0.1, 0.2]), (BLOCK, [0.1, 0.2, 0.7])]
    )
    close(value_of(lamina, {u: H}, {angle: 0.5}), value_of(block, {u: H}, {angle: 0.5}))


def test_an_incompressible_sheet_keeps_its_volume():
    (u, _, _), (H,) = fields(2), gradients(2, 1)
    strain = value_of(solid.Isotropic(1, 0.5, plane=PLANE_STRESS).strain(u), {u: H})
    close(strain[2, 2], -np.trace(H))


@pytest.mark.parametrize(("d", "plane"), STATES)
def test_thermoelastic_heating_is_kelvins_less_the_difference_in_heat_capacities(d, plane):
    (u, _, T), (L,), alpha = fields(d), gradients(d, 1), np.diag([0.1, 0.2, 0.3])
    thermal = solid.ThermalExpansion(alpha, T - 300)
    material = solid.Anisotropic(solid.orthotropic(**BLOCK), plane=plane, thermal=thermal)
    at = {af.Dt(u): L}, {af.Dt(T): 0.4}
    kelvin = np.sum(alpha * value_of(af.Dt(material.stress(u)), *at))
    difference = np.sum(alpha * np.tensordot(solid.orthotropic(**BLOCK), alpha))
    heating = value_of(material.thermoelastic_heating(u, 2.0, 300), *at)
    close(heating, 2 * 300 * (kelvin + difference * 0.4))


def green_energy(F):
    e = (F.T * F - ufl.Identity(3)) / 2
    return MU * ufl.inner(e, e) + LAME / 2 * ufl.tr(e) ** 2


@pytest.mark.parametrize(("d", "plane"), STATES)
def test_st_venant_kirchhoff(d, plane):
    (u, _, _), (H,) = fields(d), gradients(d, 1)
    material = solid.StVenantKirchhoff(E, NU, plane=plane)
    F = value_of(material.deformation_gradient(u), {u: H})
    e = (F.T @ F - I) / 2
    S = np.tensordot(ISOTROPIC, e)
    close(F[:d, :d], np.eye(d) + H)
    vanishing = e if plane is PLANE_STRAIN else S
    close(vanishing, padded(vanishing[:d, :d]))
    assert_finite_strain_law(material, u, H, F, S, np.sum(S * e) / 2)
    if (d, plane) in HELD:
        own = solid.Hyperelastic(green_energy, plane=plane)
        close(value_of(own.first_piola_stress(u), {u: H}), F @ S)


@pytest.mark.parametrize(("d", "plane"), HELD)
def test_neo_hookean(d, plane):
    (u, _, _), (H,) = fields(d), gradients(d, 1)
    F = I + padded(H)
    inverse, log_J = np.linalg.inv(F.T @ F), np.log(np.linalg.det(F))
    S = MU * (I - inverse) + LAME * log_J * inverse
    energy = MU * (np.sum(F**2) - 3) / 2 - MU * log_J + LAME * log_J**2 / 2
    assert_finite_strain_law(solid.NeoHookean(E, NU, plane=plane), u, H, F, S, energy)


def assert_finite_strain_law(material, u, H, F, S, energy):
    for expression, expected in [
        (material.strain(u), (F.T @ F - I) / 2),
        (material.second_piola_stress(u), S),
        (material.first_piola_stress(u), F @ S),
        (material.stress(u), F @ S @ F.T / np.linalg.det(F)),
        (material.strain_energy(u), energy),
    ]:
        close(value_of(expression, {u: H}), expected)


def test_st_venant_kirchhoff_keeps_its_digits_at_small_strain():
    (u, _, _), (H,) = fields(3), gradients(3, 1, size=1e-13)
    stress = value_of(solid.StVenantKirchhoff(E, NU).first_piola_stress(u), {u: H})
    close(stress, np.tensordot(ISOTROPIC, H))


@pytest.mark.parametrize("law", [solid.Isotropic, solid.StVenantKirchhoff, solid.NeoHookean])
def test_rayleigh_damping_acts_on_the_rate_of_strain_with_the_stiffness_at_rest(law):
    (u, v, T), (H, L, G) = fields(2), gradients(2, 3)
    is_linear = law is solid.Isotropic
    options = {"thermal": solid.ThermalExpansion(0.1, T)} if is_linear else {}
    term = law(E, NU, plane=PLANE_STRAIN, **options).rayleigh_damping(u, v, 3, alpha=5, beta=7)
    F = I if is_linear else I + padded(H)
    viscous = F @ np.tensordot(ISOTROPIC, F.T @ padded(L))
    expected = 5 * 3 * L.sum(axis=1) @ G.sum(axis=1) + 7 * np.sum(viscous * padded(G))
    close(value_of(term, {u: H, af.Dt(u): L, v: G}), expected)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_loads_have_the_sign_of_a_residual(d):
    (u, v, _), (H, A, G), f = fields(d), gradients(d, 3), np.arange(1.0, d + 1)
    # The face with normal x is spanned by the other two axes, so it turns and grows with them.
    N, F = ufl.FacetNormal(u.function_space.mesh), I + padded(H)
    area, test = np.cross(F[:, 1], F[:, 2])[:d], G.sum(axis=1)
    for term, expected in [
        (solid.inertia(u, v, 3), 3 * A.sum(axis=1) @ test),
        (solid.body_force(v, f), -f @ test),
        (solid.traction(v, f), -f @ test),
        (solid.pressure(v, 2), 2 * test[0]),
        (solid.follower_pressure(u, v, 2), 2 * area @ test),
        (solid.external_compliance(u, f), f @ H.sum(axis=1)),
    ]:
        on_face = ufl.replace(term, {N: ufl.as_vector(I[0, :d].tolist())})
        close(value_of(on_face, {u: H, af.Dt(u, 2): A, v: G}), expected)


@given(generators, st.sampled_from([1e-12, 1e-3, 1, 1e9]))
def test_stress_measures_follow_the_principal_stresses_in_any_units(rng, unit):
    R, (a, b, c) = np.linalg.qr(rng.normal(size=(3, 3)))[0], unit * rng.normal(size=3)
    expected = np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2)
    close(value_of(solid.von_mises(R @ np.diag([a, b, c]) @ R.T)), expected)
    strengths = {"tensile_strength": 2 * unit, "compressive_strength": 5 * unit}
    for at_failure in (2 * unit, -5 * unit):
        measure = solid.drucker_prager(at_failure * np.outer(R[0], R[0]), **strengths)
        close(value_of(measure), 20 / 7 / np.sqrt(3) * unit)


def test_magnitudes_and_their_smoothing():
    u, _, _ = fields(2)
    close(value_of(solid.displacement_magnitude(u), {u: np.diag([3e-15, 4e-15])}), 5e-15)
    close(value_of(solid.displacement_magnitude(u, smoothing=12), {u: np.diag([3, 4])}), 13)
    close(value_of(solid.von_mises(np.diag([4, 0, 0]), smoothing=3)), 5)


u1, u2, u3 = (fields(d)[0] for d in (1, 2, 3))
steel, lamina = solid.Isotropic(E, NU), solid.orthotropic(**LAMINA)
sheet = solid.ThermalExpansion([1, 2], 1)
skew = tensors.convert_stiffness(
    tensors.rotate_stiffness(lamina, tensors.rotation(0.4)), tensors.FULL, tensors.TENSOR_VOIGT
)
BAD_INPUT = {
    "which plane state": lambda: steel.stress(u2),
    "leave out plane": lambda: solid.Isotropic(E, NU, plane=PLANE_STRESS).stress(u3),
    "plane must be": lambda: solid.Isotropic(E, NU, plane="stress"),
    "E must be positive": lambda: solid.NeoHookean(0, NU),
    "nu must be above": lambda: solid.Isotropic(E, 0.6),
    "volume cannot change": lambda: solid.Isotropic(E, 0.5).stress(u3),
    "lame must exceed": lambda: solid.Isotropic.from_lame(-1, 1),
    r"has the shape \(2,\)": lambda: steel.stress(fields(2)[2]),
    "A displacement is a State": lambda: solid.traction([0, 1], u2),
    r"force must be of shape \(2,\)": lambda: solid.traction(u2, 1.0),
    "density must be positive": lambda: solid.mass(-1),
    "beta must be zero or": lambda: steel.rayleigh_damping(u1, u1, 1, beta=-1),
    "thermal must be": lambda: solid.Isotropic(E, NU, thermal=1e-5),
    "three axes": lambda: solid.Isotropic(E, NU, plane=PLANE_STRAIN, thermal=sheet).stress(u2),
    "material that expands": lambda: steel.thermoelastic_heating(u1, 1, 300),
    "that of plane stress": lambda: solid.Anisotropic(lamina, plane=PLANE_STRAIN).stress(u2),
    "axis is for 3-D": lambda: solid.Anisotropic(lamina, axis=[1, 0, 0]).stress(u1),
    "Name the notation": lambda: solid.Anisotropic(np.eye(6)),
    "lacks the symmetry": lambda: solid.Anisotropic(skew, tensors.VOIGT),
    "positive definite": lambda: solid.Anisotropic(-lamina),
    "also needs nu13, nu23, G13, G23": lambda: solid.orthotropic(**LAMINA, E3=1),
    "G12 must be positive": lambda: solid.orthotropic(**LAMINA | {"G12": 0}),
    "order of the indices": lambda: solid.orthotropic(**LAMINA | {"nu12": 2.2}),
    "no closed form": lambda: solid.NeoHookean(E, NU, plane=PLANE_STRESS).stress(u2),
    "plane=solid.PLANE_STRAIN, mesh": lambda: solid.Hyperelastic(green_energy).strain(u1),
    "Python function of F": lambda: solid.Hyperelastic(ufl.inner(u2, u2)),
    r"energy\(F\) must be a scalar": lambda: solid.Hyperelastic(lambda F: F).stress(u3),
    r"of shape \(3, 3\)": lambda: solid.von_mises(ufl.grad(u2)),
    "displacement first": lambda: solid.internal_compliance(steel, u1),
    "compressive_strength must be": lambda: solid.drucker_prager(
        I, tensile_strength=1, compressive_strength=-3
    ),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_names_its_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        BAD_INPUT[message]()
