"""A user's words, which a spreadsheet or matplotlib must take as text."""

import unicodedata
from typing import Any

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For matplotlib, which would typeset what stands between two dollar signs."""

_FORMULA_STARTS = set("=+-@\N{MINUS SIGN}")
_SEPARATORS = set(",;|")
_SKIPPED = set(' "')


def inert(label: str) -> str:
    """The label on one line, with an apostrophe wherever a cell might begin with a formula.

    A spreadsheet that expects another separator cuts a label there, whatever its quotes.
    """
    cells = [""]
    for character in label:
        is_control = unicodedata.category(character) in ("Cc", "Zl", "Zp")
        cells[-1] += " " if is_control else character
        if _plain(character) in _SEPARATORS:
            cells.append("")
    return "".join(f"'{cell}" if _may_be_formula(cell) else cell for cell in cells)


def _may_be_formula(cell: str) -> bool:
    visible = (c for c in map(_plain, cell) if c.isprintable() and c not in _SKIPPED)
    return next(visible, "") in _FORMULA_STARTS


def _plain(character: str) -> str:
    """Full-width and small forms as their ASCII."""
    return unicodedata.normalize("NFKC", character)[0]
