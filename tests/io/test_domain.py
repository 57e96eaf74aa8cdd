from adjointfem.io import read_mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import locate_entities, meshtags
from msh_files import TRIANGLE, Entity, integrate, msh, save, strip

pytestmark = pytest.mark.parallel


@pytest.fixture
def domain(shared_path):
    return read_mesh(save(shared_path, strip()))


def test_overlapping_groups_mix_in_one_form(domain):
    dx, ds = domain.dx, domain.ds
    cells = 1 * dx + 10 * dx("left") + 100 * dx("stål", degree=3)
    facets = 1e3 * ds("left") + 1e4 * ds("both ends") + 1e5 * ds
    assert integrate(cells + facets) == pytest.approx(821_223)


def test_groups_mix_with_ufls_plain_measure(domain):
    assert integrate(1 * ufl.dx(domain.mesh) + 10 * domain.dx("left")) == pytest.approx(23)


def test_a_tuple_is_the_union(domain):
    assert integrate(1 * domain.dx(("left", "stål"))) == pytest.approx(3)
    assert integrate(1 * domain.ds(("left", 3, np.int32(8)))) == pytest.approx(5)


def test_name_and_degree_go_in_any_order(domain):
    dx, x = domain.dx, ufl.SpatialCoordinate(domain.mesh)[0]
    assert isinstance(dx, ufl.Measure)
    centroid_rule = sum(c**2 for c in (1 / 3, 2 / 3, 4 / 3, 5 / 3)) / 2
    for measure in (dx("left", degree=1), dx(degree=1)("left"), dx("left")(degree=1)):
        assert integrate(x**2 * measure) == pytest.approx(centroid_rule)


def test_ufls_own_calls_keep_their_meaning(domain):
    for measure in (domain.dx("left")(), domain.dx(domain.mesh), domain.dx("everywhere")):
        assert integrate(1 * measure) == pytest.approx(3)
    cells = domain.cells(5)
    own = domain.dx(subdomain_data=meshtags(domain.mesh, 2, cells, np.full_like(cells, 42)))
    assert integrate(1 * own(42)) == pytest.approx(1)


def test_interior_facets_see_both_cells(domain):
    k = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    k.x.array[domain.cells("stål")] = 2
    k.x.array[domain.cells(5)] = 7
    assert integrate(abs(ufl.jump(k)) * domain.dS("seams")) == pytest.approx(2 + 5)
    assert integrate(abs(ufl.jump(k)) * domain.dS(7)) == pytest.approx(5)
    assert integrate(1 * domain.dS) == pytest.approx(2 + 3 * np.sqrt(2))


def test_entities_include_ghosts(domain):
    ends = locate_entities(domain.mesh, 1, lambda x: np.isin(x[0], (0, 3)))
    assert domain.facets("both ends").tolist() == sorted(ends)
    left = locate_entities(domain.mesh, 2, lambda x: x[0] < 2.5)
    assert domain.cells("left").tolist() == sorted(left)


@pytest.mark.parametrize("key", ["lfet", "empty", "stål", 9, 1.0, (), ("left", "lfet")], ids=ascii)
def test_an_unknown_boundary_lists_the_known_ones(domain, key):
    for look_up in (domain.ds, domain.dS, domain.facets):
        with pytest.raises(ValueError, match=r"no boundary .*'left' \(1\), 'right' \(2\)"):
            look_up(key)


def test_an_unknown_region_lists_the_known_ones(domain):
    for look_up in (domain.dx, domain.cells):
        with pytest.raises(ValueError, match=r"no region 'right'.*'left' \(1\), 'stål' \(2\)"):
            look_up("right")


def test_the_wrong_facet_measure_is_no_silent_zero(domain):
    with pytest.raises(ValueError, match=r"'seams' lies inside.*dS"):
        domain.ds(("left", "seams"))
    with pytest.raises(ValueError, match=r"'left' lies on the boundary.*ds"):
        domain.dS("left")


def test_a_number_as_a_name_does_not_capture_that_group(shared_path):
    entities = [Entity(2, TRIANGLE, [(0, 1, 2)], (1,)), Entity(2, TRIANGLE, [(0, 2, 3)], (2,))]
    content = msh([(0, 0), (2, 0), (2, 2), (0, 1)], entities, {(2, 1): "2"})
    domain = read_mesh(save(shared_path, content))
    assert [integrate(1 * domain.dx(key)) for key in ("2", 2)] == pytest.approx([2, 1])
