"""The properties, materials and lay-ups of a Nastran deck's shells."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from ._layups import NO_LIMIT, Element, Layup, Material, Ply, Shells, normal_of
from ._nastran_cards import Card, cards_by_name, read_bulk_data
from ._nastran_frames import Grids
from ._raw_mesh import MeshError

# The corners, and the fields of THETA, ZOFFS, TFLAG and the first corner's thickness.
_FIELDS = {
    "CTRIA3": (3, 6, 7, 10, 11),
    "CTRIAR": (3, 6, 7, 10, 11),
    "CTRIA6": (3, 9, 10, 14, 11),
    "CQUAD4": (4, 7, 8, 10, 11),
    "CQUADR": (4, 7, 8, 10, 11),
    "CQUAD8": (4, 15, 16, 17, 11),
    "CQUAD": (4, 12, 99, 99, 99),
    "CQUAD9": (4, 12, 99, 99, 99),
}


def read_nastran_shells(path: Path) -> Shells:
    by_name, shells = cards_by_name(read_bulk_data(path)[0]), Shells()
    grids = Grids(by_name)
    materials, properties = (
        {card.integer(1): card for name, some in by_name.items() if is_kind(name) for card in some}
        for is_kind in (
            lambda name: name in ("MAT1", "MAT2", "MAT8", "MAT9"),
            lambda name: name in ("PSHELL", "PCOMP", "PCOMPG", "PCOMPP", "PLPLANE"),
        )
    )

    def material(number: int) -> Material:
        if number not in materials:
            raise MeshError(f"a shell has the material {number}, which no MAT1 or MAT8 defines.")
        return _material(materials[number])

    @cache
    def layup(number: int) -> Layup:
        card = properties.get(number, Card(["no card"]))
        if card[0] not in ("PSHELL", "PCOMP", "PCOMPG"):
            raise MeshError(f"the property {number} is {card[0]}, not a PSHELL, PCOMP or PCOMPG.")
        if card[0] == "PSHELL":
            return _plain(card, material(card.integer(2)), shells.notices)
        return _stack(card, material)

    for name in sorted(by_name.keys() & _FIELDS.keys()):
        for card in by_name[name]:
            shells.elements.append(
                _element(card, layup(card.integer(2, card.integer(1))), grids, shells.notices)
            )
    if by_name.keys() & {"MATT1", "MATT8", "MATS1"}:
        shells.notices.append("its materials' plasticity, or change with temperature, is not read.")
    return shells


def _element(card: Card, layup: Layup, grids: Grids, notices: list[str]) -> Element:
    count, theta, offset, flag, first = _FIELDS[card[0]]
    corners = grids.points[grids.numbering.places([card.integer(3 + i) for i in range(count)])]
    if any(card.text(first + i) for i in range(count)):
        scale = layup.thickness if card.integer(flag) else 1
        own = [
            scale * card.real(first + i) if card.text(first + i) else layup.thickness
            for i in range(count)
        ]
        if len(layup.plies) > 1:
            raise MeshError(f"the element {card[1]} has corner thicknesses and a lay-up. Drop one.")
        layup = layup._replace(plies=(layup.plies[0]._replace(thickness=float(np.mean(own))),))
        notices += ["each cell takes the mean of its corners' thicknesses."] * (
            min(own) != max(own)
        )
    if not layup.thickness > 0:
        raise MeshError(f"the element {card[1]} has no thickness.")
    shift = {"TOP": -0.5, "BOTTOM": 0.5}.get(card.text(offset))
    layup = layup._replace(
        offset=layup.offset + (shift * layup.thickness if shift else card.real(offset))
    )
    if card.text(theta).isdecimal():
        if (frame := grids.frame(card.integer(theta))).kind != "R":
            raise MeshError(
                f"the element {card[1]} takes its material's axes from a system that is not "
                "rectangular, which Nastran's dialects read differently. Give it THETA."
            )
        return Element(corners, layup, frame.axes[0])
    edge, angle = corners[1] - corners[0], np.radians(card.real(theta))
    return Element(
        corners, layup, np.cos(angle) * edge + np.sin(angle) * np.cross(normal_of(corners), edge)
    )


def _plain(card: Card, material: Material, notices: list[str]) -> Layup:
    is_whole = card.integer(4) == card.integer(2) and card.integer(6) in (0, card.integer(2))
    if not is_whole or card.real(5) not in (0, 1) or card.text(11):
        raise MeshError(
            f"PSHELL {card[1]} is no plain sheet: it needs MID2 and any MID3 equal to MID1, no "
            "MID4, and 12I/T**3 of 1. Write it as a PCOMP, or read only the mesh."
        )
    if card.text(7) and abs(card.real(7) - 5 / 6) > 0.01:
        notices.append(f"PSHELL {card[1]}'s shear factor is taken as 5/6, not {card[7]}.")
    return Layup((Ply(material, card.real(3)),), added_mass=card.real(8))


def _stack(card: Card, material: Callable[[int], Material]) -> Layup:
    if card.text(8) not in ("", "SYM"):
        raise MeshError(
            f"{card[0]} {card[1]} has LAM={card[8]}. List its plies, with SYM or a blank."
        )
    first, step = (9, 4) if card[0] == "PCOMP" else (10, 8)
    plies, number, thickness = [], 0, 0.0
    for i in range(first, len(card), step):
        if any(card[i : i + 4]):  # A blank repeats the ply before.
            number, thickness = (
                card.integer(i, number),
                card.real(i + 1) if card.text(i + 1) else thickness,
            )
            plies.append(Ply(material(number), thickness, card.real(i + 2)))
    layup = Layup(tuple(plies + plies[::-1] * (card.text(8) == "SYM")), added_mass=card.real(3))
    height = {"": 0, "TOP": -0.5, "BOTTOM": 0.5}.get(card.text(2))
    return layup._replace(
        offset=card.real(2) + layup.thickness / 2 if height is None else height * layup.thickness
    )


def _material(card: Card) -> Material:
    x = [card.real(i) if i else 0.0 for i in range({"MAT1": 7, "MAT8": 20}.get(card[0], 0))]
    if card[0] == "MAT1":
        E, G, nu = x[2:5]
        if not (E and (G or card.text(4))) and not (G and card.text(4)):
            raise MeshError(f"MAT1 {card[1]} needs two of E, G and NU.")
        found = Material.isotropic(
            E or 2 * G * (1 + nu), nu if card.text(4) else E / (2 * G) - 1, G
        )
        return found._replace(density=x[5], along=x[6], across=x[6])
    if card[0] != "MAT8":
        raise MeshError(f"a shell has the {card[0]} {card[1]}. Write it as a MAT1 or a MAT8.")
    # A blank modulus across the ply means no shear flexibility, which G12 nearly gives.
    found = Material(x[2], x[3], x[4], x[5], x[6] or x[5], x[7] or x[5], x[8], x[9], x[10])
    found = found.with_limits(x[12:17], are_strains=x[19] == 1)
    product = found.Xt * found.Xc * found.Yt * found.Yc
    return found._replace(interaction=x[18] * product**0.5 if product < NO_LIMIT**1.5 else 0.0)
