"""What a notebook shows."""

import io
from pathlib import Path

import adjointfem as af
from adjointfem.io.results._groups import draw_groups
import numpy as np
import pytest
import ufl
from dolfinx import fem
from matplotlib.image import imread
from sample_fields import unit_mesh


def colours_of(thing):
    pixels = imread(io.BytesIO(thing._repr_png_()))
    return len(np.unique(pixels.reshape(-1, 4)[::7], axis=0))


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    "cell", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_a_domain_names_its_groups(cell):
    domain = af.Domain(unit_mesh(cell), boundaries={"$left$": lambda x: x[0] < 1e-9})
    assert [text.get_text() for text in draw_groups(domain).legends[0].get_texts()] == ["$left$"]
    assert colours_of(domain) > 3


def test_a_state_a_result_and_a_history_draw_themselves():
    domain = af.read_mesh(Path(__file__).parents[2] / "meshes" / "plate_with_holes.msh")
    u, k = af.State(fem.functionspace(domain.mesh, ("P", 1))), fem.Constant(domain.mesh, 0.0)
    u.interpolate(lambda x: x[0])
    result = af.minimize(
        af.ReducedFunctional((k - 1) ** 2 * ufl.dx(domain.mesh), [], k), progress=False
    )
    assert min(map(colours_of, (domain, u, result, result.history))) > 10
    assert type(result.history.value) is np.ndarray
