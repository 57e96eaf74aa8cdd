"""The positions of Nastran's grid points, which may be given in any coordinate system."""

from typing import NamedTuple

import numpy as np

from ._nastran_cards import Card
from ._raw_mesh import MeshError, Numbering, Reals, places_by_value


class _Frame(NamedTuple):
    kind: str  # Rectangular, Cylindrical or Spherical
    origin: Reals
    axes: Reals

    def to_basic(self, x: Reals) -> Reals:
        r, theta, phi = x[:, 0], np.radians(x[:, 1]), np.radians(x[:, 2])
        if self.kind == "C":
            x = np.column_stack([r * np.cos(theta), r * np.sin(theta), x[:, 2]])
        elif self.kind == "S":
            level = r * np.sin(theta)
            x = np.column_stack([level * np.cos(phi), level * np.sin(phi), r * np.cos(theta)])
        return self.origin + x @ self.axes


def grid_points(cards: dict[str, list[Card]]) -> tuple[Numbering, Reals]:
    """The numbers of the GRID cards, and their positions in the basic system."""
    grids = cards.get("GRID", [])
    default = next((card.integer(2) for card in cards.get("GRDSET", [])), 0)
    numbering = Numbering(np.array([card.integer(1) for card in grids], dtype=np.int64), "GRID")
    systems = np.array([card.integer(2, default) for card in grids], dtype=np.int64)
    x = np.array([[card.real(3), card.real(4), card.real(5)] for card in grids]).reshape(-1, 3)

    definitions: dict[int, tuple[Card, int]] = {}  # and the field after the number
    for kind in "RCS":
        definitions |= {card.integer(1): (card, 2) for card in cards.get("CORD2" + kind, [])}
        for card in cards.get("CORD1" + kind, []):  # It may define two.
            definitions |= {card.integer(i): (card, i + 1) for i in (1, 5) if card.text(i)}
    frames = {0: _Frame("R", np.zeros(3), np.eye(3))}

    def frame(number: int) -> _Frame:
        if number in frames:
            return frames[number]
        if number not in definitions:  # It is taken out while in use, which ends any circle.
            raise MeshError(
                f"the coordinate system {number} is not defined by a CORD1 or CORD2 card, or is "
                "defined through itself. Save the mesh in the basic system."
            )
        card, field = definitions.pop(number)
        if card[0].startswith("CORD2"):
            given = np.reshape([card.real(field + i) for i in range(1, 10)], (3, 3))
            origin, on_z, in_xz = frame(card.integer(field)).to_basic(given)
        else:
            places = numbering.places([card.integer(field + i) for i in range(3)])
            origin, on_z, in_xz = (frame(systems[i]).to_basic(x[[i]])[0] for i in places)
        y = np.cross(on_z - origin, in_xz - origin)
        if not y.any():
            raise MeshError(f"the three points of the coordinate system {number} lie on a line.")
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        frames[number] = _Frame(card[0][-1], origin, axes / np.linalg.norm(axes, axis=1)[:, None])
        return frames[number]

    points = np.empty_like(x)
    for number, places in places_by_value(systems):
        points[places] = frame(number).to_basic(x[places])
    return numbering, points
