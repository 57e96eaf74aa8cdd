"""Terms that hold functions of several submeshes of one root.

An integral stays on its own mesh if all its functions can be restricted to that. Any other moves to
a ``Patch`` of the root, where each function is taken from the side that it lives on. Either way the
functions stay as they are, until the term is compiled.
"""

from collections.abc import Mapping, Sequence
from weakref import WeakValueDictionary

import numpy as np
import ufl
from dolfinx.mesh import Mesh, exterior_facet_indices
from ufl import classes
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import traverse_unique_terminals

from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from ..variables.expressions import Expr, fold, lowered, rebuilt
from ..variables.patches import Patch, marked_anywhere, sides_of
from ..variables.spaces import is_shared, mesh_of_domain
from ..variables.submeshes import (
    are_related,
    every,
    from_root,
    in_root,
    is_of_facets,
    is_submesh,
    root_of,
)
from ..variables.twins import UNRELATED
from ..variables.watch import fingerprint

type _Side = str | None

_SIDES = (None, "+", "-")
_PATCHES: WeakValueDictionary[object, Patch] = WeakValueDictionary()
"""Equal ones are one, so that their integrals are compiled together."""
_UNREACHED = (
    "A term is integrated where a submesh of its functions does not reach, or where that lies now "
    "on one side and now on the other. Name the region or the facets in its measure."
)


def on_one_mesh(integral: ufl.Integral) -> list[ufl.Integral]:
    """Some that sum to a lowered one, each with the geometry of its own mesh alone. Collective."""
    mesh, integrand = mesh_of_domain(integral.ufl_domain()), integral.integrand()
    others = meshes_in(integrand, but=mesh)
    if not others or isinstance(integral.subdomain_data(), Patch):
        return [integral]
    if not all(are_related(other, mesh) for other in others):
        raise ValueError(f"A form holds a function of another mesh than its measure's. {UNRELATED}")
    is_within = is_of_facets(mesh) or not any(map(is_submesh, others))
    if is_within and not _needs_sides(integrand, mesh):
        return [integral.reconstruct(_rehomed(integrand, mesh))]
    kinds = ["cell"] if is_of_facets(mesh) else ["cell", "exterior_facet", "interior_facet"]
    if integral.integral_type() not in kinds:
        raise ValueError(
            "On points and edges, a term takes only the values of the functions of meshes that "
            "cover its measure's. Use the measure of the smallest."
        )
    root, parts = root_of(mesh), [m for m in (mesh, *others) if is_submesh(m)]
    dim, entities = _entities_of(integral, mesh)
    if dim == root.topology.dim:
        _require_reached(parts, dim, entities)
        integrand, layers = _rehomed(integrand, root), [entities]
    else:
        integrand, layers = _on_facets(integral, parts, entities)
    patches = [_patch(root, layer) for layer in layers]
    return [
        ufl.Integral(integrand, p.integral_type, root.ufl_domain(), 1, integral.metadata(), p)
        for p in patches
    ]


def brought_onto(expression: Expr, mesh: Mesh, role: str) -> Expr:
    """A lowered expression with a mesh's own geometry, if that can take its functions."""
    others = meshes_in(expression, but=mesh, kinds=(classes.Coefficient,))
    if not all(are_related(other, mesh) for other in others):
        raise ValueError(f"{role} holds a function of another mesh. {UNRELATED}")
    if _needs_sides(expression, mesh, must_be_continuous=False):
        raise ValueError(
            f"{role} is taken on a boundary's submesh, so it can hold no gradient or normal of the "
            "cells beside that. Put those into a design.Field there first."
        )
    return _rehomed(expression, mesh)


def meshes_in(
    expression: Expr,
    but: Mesh,
    kinds: tuple[type, ...] = (classes.FormArgument, classes.GeometricQuantity),
) -> list[Mesh]:
    """Those of its functions and its geometry, in an order that all ranks share."""
    found = {_home(t) for t in traverse_unique_terminals(expression) if isinstance(t, kinds)}
    domains = found - {None, but.ufl_domain()}
    return [*map(mesh_of_domain, sorted(domains, key=ufl.Mesh.ufl_id))]


def _home(node: Expr) -> ufl.Mesh | None:
    """The mesh that a terminal, or a gradient of one, is bound to."""
    while isinstance(node, classes.Grad):
        [node] = node.ufl_operands
    if isinstance(node, classes.FormArgument):
        return None if is_shared(node) else node.ufl_function_space().ufl_domain()
    return node._domain if isinstance(node, classes.GeometricQuantity) else None


def _needs_sides(expression: Expr, mesh: Mesh, must_be_continuous: bool = True) -> bool:
    """Whether a submesh of facets lacks something of the cells beside it."""
    if not is_of_facets(mesh):
        return False

    def is_lacking(node: Expr) -> bool:
        home = _home(node)
        if home is None or home.topological_dimension <= mesh.topology.dim:
            return False
        if isinstance(node, classes.FormArgument):
            return must_be_continuous and node.ufl_element() not in ufl.H1
        return not isinstance(node, classes.SpatialCoordinate)

    kinds = classes.Grad, classes.FormArgument, classes.GeometricQuantity
    return any(map(is_lacking, extract_type(expression, kinds)))


def _rehomed(expression: Expr, mesh: Mesh) -> Expr:
    quantities = extract_type(expression, classes.GeometricQuantity)
    moved = {q: _geometry_on(q, mesh) for q in quantities if _home(q) != mesh.ufl_domain()}
    return ufl.replace(expression, moved) if moved else expression


def _geometry_on(quantity: Expr, mesh: Mesh) -> Expr:
    own = quantity._domain
    is_position = isinstance(quantity, classes.SpatialCoordinate)
    if own.geometric_dimension != mesh.geometry.dim or not (
        is_position or own.topological_dimension == mesh.topology.dim
    ):
        raise ValueError(
            f"A {type(quantity).__name__} of a mesh of another dimension has no meaning in this "
            "term. Take the whole mesh's FacetNormal or FacetArea, or a region's."
        )
    return type(quantity)(mesh.ufl_domain())


def _entities_of(integral: ufl.Integral, mesh: Mesh) -> tuple[int, Array]:
    """The dimension and the indices of those that it covers and this rank owns, in the root."""
    kind, root, topology = integral.integral_type(), root_of(mesh), mesh.topology
    dim = topology.dim - (kind != "cell")
    own, number = every(mesh, dim)[: topology.index_map(dim).size_local], integral.subdomain_id()
    if number != "everywhere":
        own = np.intersect1d(own, integral.subdomain_data().find(number))
    if kind != "cell":
        topology.create_connectivity(dim, dim + 1)
        own = own[np.isin(own, exterior_facet_indices(topology)) == (kind == "exterior_facet")]
    is_named = marked_anywhere(root, dim, in_root(mesh, dim)[own])
    return dim, np.flatnonzero(is_named[: root.topology.index_map(dim).size_local])


def _require_reached(parts: Sequence[Mesh], dim: int, entities: Array) -> None:
    for part in parts:
        lacks = part.topology.dim < dim or (from_root(part, dim)[entities] < 0).any()
        if on_any_rank(comm_of(part), lacks):
            raise ValueError(_UNREACHED)


def _on_facets(
    integral: ufl.Integral, parts: Sequence[Mesh], facets: Array
) -> tuple[Expr, list[Array]]:
    """Its integrand on some of the root's facets, and their entities in some layers."""
    mesh, integrand = mesh_of_domain(integral.ufl_domain()), integral.integrand()
    root, walls = root_of(mesh), [*filter(is_of_facets, parts)]
    _require_reached(walls, root.topology.dim - 1, facets)
    regions = [part for part in parts if not is_of_facets(part)]
    entities, sides = _oriented(sides_of(root, facets), regions, _restrictions_in(integrand), root)
    is_inside = on_any_rank(comm_of(root), (entities[:, 0, 0] != entities[:, 1, 0]).any())
    is_two_sided = integral.integral_type() == "interior_facet" or "-" in sides.values()
    if is_of_facets(mesh) and is_inside and (is_two_sided or not any(sides.values())):
        whole = [
            x
            for x in extract_type(integrand, (classes.Grad, classes.Terminal))
            if _home(x) == root.ufl_domain()
        ]
        if any(_needs_sides(x, mesh) for x in whole):
            raise ValueError(
                "On an interface's submesh, the whole mesh's gradients, normals and discontinuous "
                "functions have two values. Use a region's ds, or the whole mesh's dS."
            )
    unnamed = None if integral.integral_type() == "interior_facet" else "+"
    sides |= {wall.ufl_domain(): "+" for wall in walls}
    integrand = _sided(integrand, root, sides if is_two_sided else None, unnamed)
    entities = entities[:, : 1 + is_two_sided]
    return integrand, _in_layers(entities, root) if walls else [entities]


def _restrictions_in(integrand: Expr) -> dict[ufl.Mesh | None, str]:
    """A side from which the user takes each mesh's functions."""
    pairs = (
        (_home(terminal), node.side())
        for node in extract_type(integrand, classes.Restricted)
        for terminal in traverse_unique_terminals(node)
    )
    return dict(sorted(pairs, key=lambda pair: pair[1], reverse=True))


def _oriented(
    entities: Array, regions: Sequence[Mesh], wishes: Mapping[ufl.Mesh | None, str], root: Mesh
) -> tuple[Array, dict[ufl.Mesh, _Side]]:
    """With each region on one side throughout, unless it is on both. The first has its wish."""
    comm, sides = comm_of(root), dict[ufl.Mesh, _Side]()
    for region in sorted(regions, key=lambda region: region.ufl_domain() not in wishes):
        is_in = from_root(region, root.topology.dim)[entities[..., 0]] >= 0
        if not any(sides.values()):
            wanted = "+-".index(wishes.get(region.ufl_domain(), "+"))
            flips = ~is_in[:, wanted]
            entities[flips], is_in[flips] = entities[flips, ::-1], is_in[flips, ::-1]
        has = [not on_any_rank(comm, not is_in[:, side].all()) for side in (0, 1)]
        if not any(has):
            raise ValueError(_UNREACHED)
        sides[region.ufl_domain()] = None if all(has) else "+-"[has.index(True)]
    return entities, sides


def _sided(
    integrand: Expr, root: Mesh, sides: Mapping[ufl.Mesh, _Side] | None, unnamed: _Side
) -> Expr:
    """In the root's geometry, with each terminal on its mesh's side, or else on the user's."""
    normal = ufl.FacetNormal(root.ufl_domain())

    def placed(node: Expr, side: _Side) -> Expr:
        if (home := _home(node)) is None:
            return node(side) if side and isinstance(node, classes.FormArgument) else node
        if isinstance(node, classes.GeometricQuantity):
            node = _geometry_on(node, root)
        elif isinstance(node, classes.Grad) and home.topological_dimension < root.topology.dim:
            if isinstance(node.ufl_operands[0], classes.Grad):
                raise ValueError("Put second derivatives along a boundary in a term of their own.")
            node = ufl.dot(node, ufl.Identity(len(normal)) - ufl.outer(normal, normal))
        side = None if sides is None else sides.get(home) or side or unnamed
        return node(side) if side else node

    def rule(node: Expr, *operands: dict[_Side, Expr]) -> dict[_Side, Expr]:
        if isinstance(node, classes.Restricted):
            return dict.fromkeys(_SIDES, operands[0][node.side()])
        if isinstance(node, classes.Grad | classes.Terminal):
            return {side: placed(node, side) for side in _SIDES}
        return {side: rebuilt(node, *(x[side] for x in operands)) for side in _SIDES}

    return lowered(fold(rule, integrand)[None])


def _in_layers(entities: Array, root: Mesh) -> list[Array]:
    """A cell holds the entries of one facet at a time, so each layer has it once."""
    entities = entities[np.argsort(entities[:, 0, 0], kind="stable")]
    cells = entities[:, 0, 0]
    layers = np.arange(len(cells)) - np.searchsorted(cells, cells)
    count = 1 + comm_of(root).allreduce(int(layers.max(initial=0)), op=max)
    return [entities[layers == layer] for layer in range(count)]


def _patch(root: Mesh, entities: Array) -> Patch:
    digests = comm_of(root).allgather(fingerprint([entities]))
    key = root.ufl_domain().ufl_id(), entities.shape[1:], *digests
    known = _PATCHES.get(key)
    # One rank may have freed it sooner than another.
    if on_any_rank(comm_of(root), known is None) or known is None:
        known = _PATCHES[key] = Patch(root, entities)
    return known
