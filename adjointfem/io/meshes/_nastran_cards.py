"""The syntax of Nastran's bulk data: small, large and free fields, and their continuations."""

import re
from collections.abc import Iterator
from pathlib import Path

from ._files import read_deck
from ._raw_mesh import MeshError

_FLAGS = re.IGNORECASE | re.MULTILINE
_INCLUDE = re.compile(r"""^[ \t]*include[ \t]+(?P<file>'[^']*'|"[^"]*"|\S+).*""", _FLAGS)
_BEGIN = re.compile(r"^[ \t]*begin[ \t]+(.*)", _FLAGS)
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


def read_bulk_data(path: Path) -> str:
    def check_last_line(file: Path, text: str) -> None:
        """An included file has no end mark, but a mesher ends every line."""
        line = text.rpartition("\n")[2].partition("$")[0].strip()
        if line and file != path.resolve() and not _END.search(text):
            raise MeshError(
                f"it seems cut short: the last line of {file.name}, {line[-60:]!r}, is not ended. "
                "If that line is complete, add a line break after it."
            )

    text = read_deck(path, _INCLUDE, check_last_line)
    if not (end := _END.search(text)):
        raise MeshError(
            "it has no ENDDATA, so it is cut short or is no Nastran deck. "
            "If it is complete, add a last line that says ENDDATA."
        )
    begins = list(_BEGIN.finditer(text))
    if len(begins) > 1 or any("SUPER" in begin[1].upper() for begin in begins):
        raise MeshError("superelements and modules are not supported. Save it as one model.")
    return text[begins[0].end() if begins else 0 : end.start()]


def cards(bulk: str) -> Iterator[Card]:
    card, marker = Card(), ""
    for line in bulk.split("\n"):
        if not (line := line.partition("$")[0].rstrip().upper()):
            continue
        first, fields, next_marker = _free(line) if "," in line[:72] else _fixed(line)
        if "=" in first or (first.startswith(("GRID", "C")) and "=" in line):
            raise MeshError("cards that are replicated with = are not supported. Write them out.")
        if first[:1] not in ("", "+", "*"):
            if card:
                yield card
            card = Card([first.rstrip("*_ ")])  # meshio writes CTETRA_ for second order.
        elif not card or (marker[1:] and first[1:] and marker[1:] != first[1:]):
            raise MeshError(
                f"the continuation {first!r} does not follow its card. Sort the deck, as Nastran's "
                "ECHO=PUNCH does."
            )
        elif len(fields) > 4:  # A small line after half a large one starts afresh.
            card += [""] * (-(len(card) - 1) % 8)
        card += fields
        marker = next_marker
    if card:
        yield card


def _fixed(line: str) -> tuple[str, list[str], str]:
    line = line.expandtabs(8)
    first = line[:8].strip()
    width = 16 if "*" in first else 8
    fields = [line[start : start + width].strip() for start in range(8, 72, width)]
    return first, fields, line[72:80].strip()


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
