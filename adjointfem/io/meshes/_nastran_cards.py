"""The syntax of Nastran's bulk data: small, large and free fields, and their continuations."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ._files import read_deck
from ._raw_mesh import MeshError

_FLAGS = re.IGNORECASE | re.MULTILINE
_INCLUDE = re.compile(r"""^[ \t]*include[ \t]+(?P<file>'[^']*'|"[^"]*"|\S+).*""", _FLAGS)
_BEGIN = re.compile(r"^[ \t]*begin[ \t,]+(.*)", _FLAGS)
# OptiStruct's beam sections, whose GRIDS are no part of the mesh.
_SECTION = re.compile(r"^[ \t]*begin[ \t,]+hyprbeam(?s:.*?)^[ \t]*end[ \t,]+hyprbeam.*", _FLAGS)
# The syntax of other cards, such as a design equation's, is no concern of ours.
_IS_READ = re.compile(
    r"GR[DI]|C(?!ONM|ELAS|MASS|DAMP|BUSH)|SPC|SET|[SE]POINT|P(LOAD4|SHELL|COMP)|MAT"
)
_END = re.compile(r"^[ \t]*enddata", _FLAGS)
_IMPLICIT_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+])")
_NUMBER = re.compile(r"[-+]?(\d+\.?|\.\d)[-+\dED]*")


class Card(list[str]):
    """A card's name and its fields, in upper case. Those past its end are blank."""

    def text(self, field: int) -> str:
        return self[field] if field < len(self) else ""

    def integer(self, field: int, blank: int = 0) -> int:
        return int(self.text(field) or blank)

    def real(self, field: int) -> float:
        """Nastran may leave out the E, as in 1.-3."""
        text = self.text(field).replace("D", "E")
        return float(_IMPLICIT_EXPONENT.sub("E", text) or 0)


class _Line(NamedTuple):
    first: str
    fields: list[str]
    marker: str  # the name of its continuation


def read_bulk_data(path: Path) -> tuple[str, list[str]]:
    """The text, and any signs that it is cut short."""

    def ends_openly(text: str) -> bool:
        return "$" not in text.rpartition("\n")[2] and not _END.search(text)

    text, signs = read_deck(path, _INCLUDE, ends_openly)
    text = _SECTION.sub("", text)
    begins = list(_BEGIN.finditer(text))
    if len(begins) > 1 or any(re.search("SUPER|MODULE|FEMODEL", b[1].upper()) for b in begins):
        raise MeshError(
            f"superelements, modules and parts, as of {begins[-1][0].strip()!r}, are not "
            "supported. Save it as one model."
        )
    if not (end := _END.search(text)):
        signs.append("it has no ENDDATA")
    return text[begins[0].end() if begins else 0 : end.start() if end else None], signs


def cards_by_name(bulk: str) -> dict[str, list[Card]]:
    found = defaultdict(list)
    for lines in _joined(_lines(bulk)):
        card = Card([lines[0].first.rstrip("*_ ")])  # meshio writes CTETRA_ for second order.
        for line in lines:
            if len(line.fields) > 4:  # A small line after half a large one starts afresh.
                card += [""] * (-(len(card) - 1) % 8)
            card += line.fields
        found[card[0]].append(card)
    return found


def _lines(bulk: str) -> list[_Line]:
    lines, name = [], ""
    for text in bulk.split("\n"):
        if not (text := text.partition("$")[0].rstrip().upper()):
            continue
        if text.startswith("DEQATN") or (name.startswith("DEQATN") and text[0] in " \t+*,"):
            name = "DEQATN"
            continue
        first, fields, marker = _free(text) if "," in text[:72] else _fixed(text)
        name = name if first[:1] in "+*=" else first
        is_replica = first.startswith("=") or "=" in text[:72]
        if is_replica and _IS_READ.match(name):
            raise MeshError("cards that are replicated with = are not supported. Write them out.")
        lines.append(_Line(first, fields, marker.lstrip("+*").strip()))
    return lines


def _joined(lines: list[_Line]) -> Iterator[list[_Line]]:
    """Each card's lines. A continuation with a name may stand anywhere."""
    awaited = {line.marker for line in lines} - {""}
    cards: list[list[_Line]] = []
    apart: dict[str, list[_Line]] = {}
    current: list[_Line] = []
    for line in lines:
        name, marker = line.first[1:].strip(), current[-1].marker if current else ""
        if line.first[:1] not in "+*":
            cards.append(current := [])
        elif name != marker and name in awaited and name not in apart:
            apart[name] = current = []
        elif not current or (
            name and marker and name != marker and _IS_READ.match(current[0].first)
        ):
            raise _astray(name)
        current.append(line)
    for card in cards:
        while card[-1].marker in apart:
            card.extend(apart.pop(card[-1].marker))
        yield card
    if apart:
        raise _astray(next(iter(apart)))


def _astray(name: str) -> MeshError:
    return MeshError(
        f"the continuation '+{name}' does not follow its card, and no other card awaits it. Sort "
        "the deck, as Nastran's ECHO=PUNCH does."
    )


def _fixed(line: str) -> tuple[str, list[str], str]:
    line = line.expandtabs(8)
    first = line[:8].strip()
    width = 16 if "*" in first else 8
    fields = [line[start : start + width].strip() for start in range(8, 72, width)]
    return first, fields, line[73:80].strip()  # Nastran does not read column 73.


def _free(line: str) -> tuple[str, list[str], str]:
    first, *fields = (field.strip() for field in line.split(","))
    count, last = 4 if "*" in first else 8, fields[-1]
    is_number = bool(_NUMBER.fullmatch(last))
    if len(fields) == count + 1:
        is_marker = not is_number or last.startswith("+")
    else:
        is_marker = not is_number and last.startswith(("+", "*"))
    marker = fields.pop() if is_marker else ""
    return first, fields + [""] * (-len(fields) % count if fields else count), marker
