"""The parts of a splitting, and whether they add up to an equation."""

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._arguments import require_count
from .outline import Outline
from .scheme import Scheme

REST = ""
"""The label of all terms that no part names, apart from the mass."""


@dataclass(frozen=True, eq=False)
class SplitPart:
    """One part of a ``Splitting``: the mass and some terms, in the rows of some fields.

    Args:
        scheme: A scheme of one step: a Runge-Kutta method, ``IMEX``, ``Theta``, ``Newmark`` or
            ``BDF(1)``.
        terms: A label from ``labelled``, or a list of them. By default, all terms that no other
            part names.
        fields: A state, a part of one from ``ufl.split``, or a list of those. The others stay as
            they are. By default, all.
        substeps: How many equal steps it takes each time that its turn comes.

    Example:
        >>> reacting = af.SplitPart(af.DIRK(2), terms="reaction", substeps=4)
    """

    scheme: Scheme
    _: KW_ONLY
    terms: str | Sequence[str] | None = None
    fields: Any = None
    substeps: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.scheme, Scheme):
            raise TypeError(f"A SplitPart needs a scheme such as DIRK(2), not {self.scheme!r}.")
        table = self.scheme._even_step(1)
        if self.scheme._split_labels or not np.array_equal(table.carry, table.jets[-1]):
            raise ValueError(
                f"{self.scheme!r} cannot be a part of a splitting, which starts each part afresh. "
                "Use a Runge-Kutta method, IMEX, Theta, Newmark or BDF(1)."
            )
        require_count(self.substeps, "A SplitPart's substeps")
        for name in ("terms", "fields"):
            if isinstance(value := getattr(self, name), list):
                object.__setattr__(self, name, tuple(value))
        named = _listed(self.terms)
        if self.terms is not None and not (named and all(isinstance(x, str) and x for x in named)):
            raise TypeError(
                'A SplitPart\'s terms are labels: write labelled(form, "reaction") in the '
                'residual, and terms="reaction" here.'
            )

    @property
    def _terms(self) -> frozenset[str]:
        return frozenset({REST} if self.terms is None else _listed(self.terms))

    @property
    def _needs_rate(self) -> bool:
        """Whether its scheme reads the old level's rate, which each turn must first solve for."""
        return any(self.scheme._even_step(order).jets[..., order].any() for order in (1, 2))

    def _fields_in(self, outline: Outline) -> frozenset[int]:
        if self.fields is None:
            return frozenset(outline.solved)
        return frozenset(f for part in _listed(self.fields) for f in outline.fields_of(part))


def _listed(items: Any) -> tuple[Any, ...]:
    return items if isinstance(items, tuple) else (items,)


def require_whole(
    parts: Sequence[SplitPart], fields: Sequence[Collection[int]], outline: Outline
) -> None:
    """Refuse parts whose sum is not the equation. ``fields`` are those that each one moves."""
    named = frozenset().union(*(part._terms for part in parts)) | {REST}
    if unknown := sorted(named.difference(*outline.terms) - {REST}):
        raise ValueError(
            f"A SplitPart names the terms {unknown[0]!r}, but the residual has none, apart from "
            f"the mass. Mark them as labelled(form, {unknown[0]!r})."
        )
    moving = {f: [i for i, own in enumerate(fields) if f in own] for f in outline.solved}
    if idle := sorted(f for f in moving if not moving[f]):
        raise ValueError(f"No SplitPart has {outline.describe(idle[0])} among its fields. Add it.")
    for i, moved in enumerate(fields):
        if len({moving[f][0] == i for f in moved if outline.orders[f] == 2}) > 1:
            raise ValueError(
                "A SplitPart moves two fields of second order, of which an earlier part moves "
                "only one. Give each a part of its own."
            )
    for labels, entries in outline.terms.items():
        own = labels & named
        for row, jet in sorted((e for e in entries if e[0] in moving), key=str):
            count = sum(own <= parts[i]._terms for i in moving[row])
            if count == 0 or (count > 1 and own and outline.orders[row]):
                which = "with no label" if own == {REST} else f"labelled {min(own)!r}"
                raise ValueError(
                    f"The terms {which} in the equation for {outline.describe(row)} are in "
                    f"{count} of the splitting's parts. Each must be in exactly one, so that the "
                    "parts add up to the equation: set their terms= and fields=."
                )
            if jet and 0 < jet[1] == outline.orders[jet[0]]:
                is_shared = max(len(moving[row]), len(moving[jet[0]])) > 1
                if is_shared and (own or moving[row] != moving[jet[0]]):
                    raise ValueError(
                        f"The equation for {outline.describe(row)} cannot be split by terms: it "
                        f"holds the rate of {outline.describe(jet[0])}. It must be linear in such "
                        "a rate, the same parts must move both, and fields of unlike orders in "
                        "time need a State each."
                    )
