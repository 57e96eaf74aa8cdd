"""The sections, materials and lay-ups of an Abaqus deck's shells."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ._abaqus import assembled
from ._abaqus_cards import MESH_KEYWORDS, Card, read_cards
from ._abaqus_scope import Scope, blocks_of
from ._layups import Element, Layup, Material, Ply, Shells, normal_of
from ._raw_mesh import MeshError, Reals

_SECTIONS = ("shellsection", "shellgeneralsection")
_READ = ("elastic", "density", "expansion", "failstress", "failstrain")
_LEFT_OUT = ("plastic", "hyperelastic", "viscoelastic", "creep", "damageinitiation", "usermaterial")
_KNOWN = {"elset", "material", "composite", "symmetric", "offset", "orientation", "density"}
_HARMLESS = {"layup", "controls", "sectionintegration", "temperature", "poisson", "zero"}
_SMALL_ANGLE = np.radians(0.1)

type _Direction = Callable[[Reals], Reals]
"""From an element's corners to its first local direction."""


def read_abaqus_shells(path: Path) -> Shells:
    cards, is_from_cae, _ = read_cards(path)
    model, root, scopes = assembled(cards, is_from_cae, [*MESH_KEYWORDS, *_SECTIONS, "orientation"])
    points, shells, materials = np.vstack(model.points), Shells(), _materials(cards)
    for scope in (root, *scopes.values()):
        for card in (card for card in scope.cards if card.keyword in _SECTIONS):
            layup = _layup(card, lambda name: _material(name, materials, shells.notices))
            direction = _direction(card, scope, layup)
            for block in blocks_of(model, scope.find("elset", card["elset"])):
                shells.elements += [Element(x, layup, direction(x)) for x in points[block.corners]]
    if any(card.keyword == "transverseshearstiffness" for card in cards):
        shells.notices.append("*Transverse Shear Stiffness is not read: the plies' moduli give it.")
    return shells


def _layup(card: Card, material: Callable[[str], Material]) -> Layup:
    given = card.parameters
    if unknown := sorted(given.keys() - _KNOWN - _HARMLESS):
        raise MeshError(
            f"the section of {card['elset']!r} has the parameter {unknown[0]}, which is not "
            "supported. Leave it out, or read only the mesh."
        )
    lines = [
        [field.strip(' "') for field in line.split(",")] + [""] * 3
        for line in card.data.split("\n")
        if line.strip()
    ]
    try:
        if "composite" in given:
            plies = [Ply(material(name), _real(t), _real(angle)) for t, _, name, angle, *_ in lines]
        else:
            plies = [Ply(material(card["material"]), _real(t)) for t, *_ in lines[:1]]
        layup = Layup(
            tuple(plies + plies[::-1] * ("symmetric" in given)), 0, _real(given.get("density", ""))
        )
        offset = given.get("offset", "").upper()
        share = {"SPOS": 0.5, "SNEG": -0.5}.get(offset) or _real(offset)
    except MeshError:
        raise
    except ValueError as error:
        raise MeshError(
            f"the section of {card['elset']!r} must give its thicknesses, angles and offset as "
            f"numbers, not by a distribution or an orientation: {error}"
        ) from None
    if not layup.thickness > 0:
        raise MeshError(f"the section of {card['elset']!r} has no thickness.")
    return layup._replace(offset=-share * layup.thickness)


def _direction(section: Card, scope: Scope, layup: Layup) -> _Direction:
    origin, *ends = scope.motion(np.vstack([np.zeros(3), np.eye(3)]))
    if not (name := section.parameters.get("orientation")):
        is_turned = not np.allclose(ends - origin, np.eye(3))
        if is_turned and not all(ply.material.is_isotropic for ply in layup.plies):
            raise MeshError(
                f"the section of {section['elset']!r} is in a rotated instance, so give it an "
                "*Orientation for its fibres."
            )
        return lambda x: np.eye(3)[2 if abs(normal_of(x)[0]) > np.cos(_SMALL_ANGLE) else 0]
    found = [
        c for c in scope.cards if c.keyword == "orientation" and c["name"].upper() == name.upper()
    ]
    if not found:
        raise MeshError(f"it uses the orientation {name!r}, which that part does not define.")
    card, system = found[0], found[0].choice("system", "rectangular", "cylindrical")
    by_numbers = card.choice("definition", "coordinates") == "coordinates"
    if (
        system not in ("rectangular", "cylindrical")
        or not by_numbers
        or re.search("[a-cf-z]", card.data.lower())
    ):
        raise MeshError(
            f"the orientation {name!r} must be rectangular or cylindrical, by coordinates."
        )
    first, second, *_ = [*card.reals(9), np.zeros(9)]
    a, b, c = scope.motion(first.reshape(3, 3))
    axis, angle = int(second[0] or 1) - 1, np.radians(second[1])

    def direction(corners: Reals) -> Reals:
        """The axis that follows the one of the added rotation."""
        x, z = (
            (a - c, np.cross(a - c, b - c))
            if system == "rectangular"
            else (corners.mean(axis=0) - a, b - a)
        )
        y = np.cross(z, x)
        axes = np.roll([v / np.linalg.norm(v) for v in (np.cross(y, z), y, z)], -axis, axis=0)
        turned: Reals = np.cos(angle) * axes[1] + np.sin(angle) * axes[2]
        return turned

    return direction


def _materials(cards: list[Card]) -> dict[str, dict[str, Card]]:
    found: dict[str, dict[str, Card]] = {}
    current: dict[str, Card] = {}
    for card in cards:
        if card.keyword == "material":
            current = found[card["name"].upper()] = {}
        elif card.keyword in _READ + _LEFT_OUT:
            current[card.keyword] = card
    return found


def _material(name: str, materials: dict[str, dict[str, Card]], notices: list[str]) -> Material:
    if "elastic" not in (options := materials.get(name.upper(), {})):
        raise MeshError(
            f"a shell has the material {name!r}, which no *Material with *Elastic defines."
        )
    notices += [
        f"*{key} of the material {name!r} is not read." for key in options if key in _LEFT_OUT
    ]
    kind = options["elastic"].choice("type", "isotropic", "engineeringconstants", "lamina")

    def numbers(keyword: str, lines: int = 1) -> list[float]:
        rows = options[keyword].reals(8) if keyword in options else np.zeros((lines, 8))
        if len(rows) > lines:
            notices.append(f"the material {name!r} is taken at its first temperature.")
        values: list[float] = [*rows[:lines].ravel().tolist(), *[0.0] * 16]
        return values

    if kind == "engineeringconstants":
        x = numbers("elastic", lines=2)
        found = Material(x[0], x[1], x[3], *x[6:9])
    elif kind == "lamina":
        x = numbers("elastic")
        found = Material(x[0], x[1], x[2], x[3], x[4] or x[3], x[5] or x[3])
    elif kind.startswith("iso"):
        found = Material.isotropic(*numbers("elastic")[:2])
    else:
        raise MeshError(f"the material {name!r} is of type {kind}. Give it as a lamina.")
    along, across, *_ = numbers("expansion")
    is_alike = "expansion" not in options or options["expansion"].parameters.get(
        "type", "iso"
    ).lower().startswith("iso")
    found = found._replace(
        density=numbers("density")[0], along=along, across=along if is_alike else across
    )
    if "failstress" in options:
        x = numbers("failstress")
        if x[6]:
            notices.append(f"the biaxial strength of the material {name!r} is not read.")
        return found.with_limits(x[:5], are_strains=False)._replace(interaction=x[5])
    return found.with_limits(numbers("failstrain")[:5], are_strains=True)


def _real(text: str) -> float:
    return float(text.lower().replace("d", "e") or 0)
