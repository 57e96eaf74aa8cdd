"""Abaqus input decks, flat or as an assembly of parts.

meshio's reader knows neither instances nor surfaces, and takes each part's numbers for the model's.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy

from ._abaqus_cards import MESH_KEYWORDS, PARAMETERS, REFUSED_KEYWORDS, Card, read_cards
from ._abaqus_scope import Model, Scope, blocks_of
from ._exchange import label_rows, vertex_keys
from ._files import SAVE_AGAIN, cut_notices, perhaps_cut
from ._limits import check_size
from ._raw_mesh import Block, Label, MeshError, RawMesh, Reals, joined
from ._shapes import facet_shape

_ENCLOSING = ("part", "assembly", "instance", "step")
_REFUSED_PARAMETERS = {"element": ("offset", "file"), "instance": ("library", "instance")}

type _Groups = dict[Label, list[Block]]


def read_abaqus(path: Path) -> RawMesh:
    cards, is_from_cae, signs = read_cards(path)
    with perhaps_cut(signs):
        model, root, scopes = assembled(cards, is_from_cae)
        elements = [block for block in model.blocks if block.nodes.size]
        if signs and not elements:
            raise MeshError(f"it has no elements. {SAVE_AGAIN}")
        raw = RawMesh(np.vstack(model.points), elements, may_have_shells=True)
        raw.groups.update(_groups(model, root, raw))
        _add_instances(model, scopes, raw)
    raw.notices += _notices(model, raw, cards, len(scopes))
    if cards[-1].keyword == "element":
        signs += _unused_nodes(raw)
    raw.notices += cut_notices(signs)
    return raw


def assembled(
    cards: list[Card], is_from_cae: bool, keywords: Collection[str] = MESH_KEYWORDS
) -> tuple[Model, Scope, dict[str, Scope]]:
    """The model, its own scope, and those of its instances. They keep some keywords' cards."""
    _check(cards)
    own, parts, instances = _sorted_out(cards, keywords)
    if parts and not instances:
        if is_from_cae or len(parts) > 1:
            raise MeshError(f"it has parts but no assembly of them: it is cut short. {SAVE_AGAIN}")
        own = parts.popitem()[1] + own
    for card, inner in instances:
        if card["part"].upper() not in parts:
            raise MeshError(f"it has an instance of the part {card['part']!r}, but no such part.")
        inner[:0] = parts[card["part"].upper()]
    check_size(sum(len(card.data) for _, inner in instances for card in inner))

    model, scopes = Model(), {}
    for card, inner in instances:
        scopes[card["name"]] = scope = Scope(model, inner)
        scope.motion = partial(_placed, card)
        scope.points[:] = scope.motion(scope.points)
    root = Scope(model, own, {name.upper(): scope for name, scope in scopes.items()})
    return model, root, scopes


def _check(cards: list[Card]) -> None:
    keywords = [card.keyword for card in cards]
    for keyword in _ENCLOSING:
        if keywords.count(keyword) > keywords.count("end" + keyword):
            raise MeshError(f"it is cut short inside *{keyword.capitalize()}. {SAVE_AGAIN}")
    if "node" not in keywords:
        raise MeshError("it has no *Node keyword, so it is cut short or is no Abaqus mesh.")
    needs_data = keywords[-1] in MESH_KEYWORDS and not {"elset", "nset"} <= {*cards[-1].parameters}
    if needs_data and not cards[-1].data.strip():
        raise MeshError(f"it is cut short after *{keywords[-1].capitalize()}. {SAVE_AGAIN}")
    for card in cards:
        if card.keyword in REFUSED_KEYWORDS or (card.keyword == "system" and card.reals(6).any()):
            raise MeshError(
                f"*{card.keyword.capitalize()} is not supported. Import the deck into Abaqus/CAE "
                "and write it again, which lists every node and element."
            )
        for parameter in _REFUSED_PARAMETERS.get(card.keyword, ()):
            if parameter in card.parameters:
                raise MeshError(
                    f"{parameter.upper()} on *{card.keyword.capitalize()} is not supported. Write "
                    "the deck from Abaqus/CAE, which lists every node and element."
                )
        if card.keyword in (*MESH_KEYWORDS, "instance") and "<" in card.data:
            raise MeshError(
                f"*{card.keyword.capitalize()} uses a value of *Parameter, which is not supported. "
                "Give the .pes file that Abaqus makes of the deck, renamed to .inp."
            )


def _sorted_out(
    cards: list[Card], keywords: Collection[str]
) -> tuple[list[Card], dict[str, list[Card]], list[tuple[Card, list[Card]]]]:
    """The cards of the model itself, of each part, and of each instance."""
    own: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    current = own
    for card in cards:
        if card.keyword == "part":
            current = parts[card.parameters.get("name", "").upper()] = []
        elif card.keyword == "instance":
            instances.append((card, current := []))
        elif card.keyword in ("endpart", "endinstance"):
            current = own
        elif card.keyword in keywords:
            current.append(card)
    return own, parts, instances


def _placed(instance: Card, points: Reals) -> Reals:
    """A translation, and then a rotation by degrees about the line through two points."""
    lines = instance.reals(7)
    if len(lines) > 0:
        points = points + lines[0, :3]
    if len(lines) > 1 and lines[1, 6]:
        start, axis = lines[1, :3], lines[1, 3:6] - lines[1, :3]
        if not axis.any():
            raise MeshError(f"the instance {instance['name']!r} is rotated about no axis.")
        turn = scipy.spatial.transform.Rotation.from_rotvec(
            axis / np.linalg.norm(axis) * lines[1, 6], degrees=True
        )
        points = start + (points - start) @ turn.as_matrix().T
    return points


def _add_instances(model: Model, scopes: dict[str, Scope], raw: RawMesh) -> None:
    """A part's set is "instance.set" where that is needed, and "set" in all instances together."""
    taken = {label.title.upper() for label in raw.groups}
    for name, scope in scopes.items():
        if len(scopes) > 1 and name.upper() not in taken:
            for block in blocks_of(model, scope.elements):
                raw.groups[Label(block.shape.dim, name)].append(block)
        for label, blocks in _groups(model, scope, raw).items():
            if len(scopes) > 1 or label.title.upper() in taken:
                raw.groups[label._replace(name=f"{name}.{label.name}")] += blocks
            if label.title.upper() not in taken:
                raw.groups[label] += blocks


def _groups(model: Model, scope: Scope, raw: RawMesh) -> _Groups:
    groups: _Groups = defaultdict(list)
    surfaces = [card for card in scope.cards if card.keyword == "surface"]
    # Abaqus/CAE makes sets such as _Top_S3 only to define its surfaces.
    helpers = {line[0].upper() for card in surfaces for line in card.lines() if line[0][:1] == "_"}
    for key, named in scope.sets["elset"].items():
        for block in blocks_of(model, named.members) if key not in helpers else ():
            groups[Label(block.shape.dim, named.name)].append(block)
    for key, named in scope.sets["nset"].items():
        if key not in helpers:
            groups[Label(0, named.name, is_node_set=True)].append(Block.of_points(named.members))
    for card in surfaces:
        kind, name = card.choice("type", "element", "node"), card["name"]
        if kind not in ("element", "node") or {"combine", "crop"} & set(card.parameters):
            raw.notices.append(f"the surface {name!r} lists no faces or nodes, and is left out.")
        elif kind == "node":
            nodes = joined([scope.find("nset", line[0]) for line in card.lines()])
            groups[Label(0, name, is_node_set=True)].append(Block.of_points(nodes))
        else:
            for entry, side, *_ in ([*line, ""] for line in card.lines()):
                for block in blocks_of(model, scope.find("elset", entry)):
                    for faces in _faces(model, block, side.upper()):
                        groups[Label(faces.shape.dim, name)].append(faces)
    return groups


def _faces(model: Model, block: Block, side: str) -> Iterator[Block]:
    """S3 is a solid's third face and E3 a shell's third edge.

    A blank is every free one, or a shell or beam itself.
    """
    facets = block.shape.facets
    if side in ("SPOS", "SNEG") or (not side and block.shape.dim < model.dim):
        yield block
    elif re.fullmatch(r"(S|E|END)[1-6]", side) and int(side[-1]) <= len(facets):
        corners = facets[int(side[-1]) - 1]
        yield Block(facet_shape(len(corners)), block.nodes[:, corners])
    elif side in ("", "EDGE"):
        peers = [other for other in model.blocks if other.shape.dim == block.shape.dim]
        for width in sorted(set(map(len, facets))):
            chosen, every = (
                np.vstack([b.nodes[:, f] for b in some for f in b.shape.facets if len(f) == width])
                for some in ([block], peers)
            )
            labels, _ = label_rows(vertex_keys(np.vstack([chosen, every])))
            is_free = np.bincount(labels[len(chosen) :])[labels[: len(chosen)]] == 1
            yield Block(facet_shape(width), chosen[is_free])
    else:
        raise MeshError(f"a surface names the face {side} of a {block.shape.name}, which has none.")


def _notices(model: Model, raw: RawMesh, cards: list[Card], instance_count: int) -> Iterator[str]:
    dim = max((block.shape.dim for block in raw.elements), default=0)
    if others := [f"{n:,} {name}" for (name, d), n in model.counts_by_type.items() if d < dim]:
        yield f"these elements are no cells of the mesh: {', '.join(others)}."
    if instance_count > 1:
        yield f"its {instance_count} instances share no nodes: ties and contact are not read."
    if model.moved_nodes:
        yield f"node {model.moved_nodes[0]} is defined at two places. The last one counts."
    if model.redefined_elements:
        yield f"element {model.redefined_elements[0]} is defined twice. The last one counts."
    if unknown := {
        f"{name.upper()} on *{card.keyword.capitalize()}"
        for card in cards
        for name in card.parameters
        if card.keyword in MESH_KEYWORDS and name not in PARAMETERS[card.keyword]
    }:
        yield f"these parameters are unknown, and not read: {', '.join(sorted(unknown))}."


def _unused_nodes(raw: RawMesh) -> Iterator[str]:
    """In a deck that ends in its elements, they are the only sign of a cut at the end of a line."""
    is_used = np.zeros(len(raw.points) + 1, dtype=bool)  # The last stands for an absent node.
    for block in raw.elements:
        is_used[block.nodes] = True
    unused = int(np.count_nonzero(~is_used[:-1]))
    finding = f"it ends in its elements, with {unused:,} of {len(raw.points):,} nodes unused"
    if unused > max(2, len(raw.points) / 20):
        raise MeshError(f"it seems cut short: {finding}. If it is complete, add a last line **.")
    if unused:
        yield finding
