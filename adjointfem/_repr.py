"""Reprs of one short line, which never communicate, compile or solve."""

from functools import singledispatch
from os import PathLike

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import pre_traversal, traverse_unique_terminals
from ufl.measure import integral_type_to_measure_name

_LONGEST, _MOST_NODES, _MOST_ITEMS = 40, 12, 4


class BriefFunction(fem.Function):
    """A function whose repr gives its name and size."""

    def __repr__(self) -> str:
        dofmap = self.function_space.dofmap
        size = counted(dofmap.index_map.size_global * dofmap.index_map_bs, "dof")
        shape = [f"shape={self.ufl_shape}"] if self.ufl_shape else []
        return described(self, repr(self.name), *shape, size)

    def _ufl_compute_hash_(self) -> int:
        """UFL hashes a terminal's repr, and only its own tells namesakes apart."""
        return hash(fem.Function.__repr__(self))


def described(owner: object, *parts: object, **named: object) -> str:
    """``Class(part, name=value)``. A part that is text stays as it is, and None is left out."""
    texts = [part if isinstance(part, str) else brief(part) for part in parts]
    texts += [f"{name}={brief(value)}" for name, value in named.items() if value is not None]
    return f"{type(owner).__name__}({', '.join(texts)})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def brief(value: object) -> str:
    """A function by its name, and UFL or a list in full only if it is short."""
    if isinstance(value, fem.Constant):
        size = f"shape={value.ufl_shape}" if value.ufl_shape else brief(value.value.real[()])
        return described(value, size)
    if isinstance(value, ufl.core.expr.Expr):
        return _formula(value) or _outline("expression", [value])
    if isinstance(value, ufl.Form):
        terms = [_term(integral) for integral in value.integrals()]
        if all(terms) and len(text := " + ".join(terms)) <= _LONGEST:
            return text or "0"
        return _outline("form", [integral.integrand() for integral in value.integrals()])
    if isinstance(value, list | tuple):
        return f"[{_listed([brief(item) for item in value])}]"
    if isinstance(value, float | np.number):
        return f"{value:g}"
    return repr(str(value) if isinstance(value, PathLike) else value)


def _formula(expression: ufl.core.expr.Expr) -> str:
    """Its text if that is short, or else "". UFL's text can be exponential in its size."""
    for count, _ in enumerate(pre_traversal(expression)):
        if count == _MOST_NODES:
            return ""
    text = str(expression)
    return text if len(text) <= _LONGEST and "\n" not in text else ""


def _term(integral: ufl.Integral) -> str:
    if not (text := _formula(integrand := integral.integrand())):
        return ""
    text = f"({text})" if isinstance(integrand, ufl.classes.Sum) else text
    return f"{text} * {integral_type_to_measure_name[integral.integral_type()]}"


def _outline(kind: str, expressions: list[ufl.core.expr.Expr]) -> str:
    found = (terminal for e in expressions for terminal in traverse_unique_terminals(e))
    names = sorted({f.name for f in found if isinstance(f, fem.Function)})
    return f"<{kind} in {_listed(names)}>" if names else f"<{kind}>"


def _listed(texts: list[str]) -> str:
    return ", ".join(texts if len(texts) <= _MOST_ITEMS else [*texts[: _MOST_ITEMS - 1], "..."])


@singledispatch
def picture(_: object) -> bytes | None:
    """A PNG for a notebook. The package that draws registers each kind."""
    return None


class Drawn:
    """A notebook shows it as a picture."""

    def _repr_png_(self) -> bytes | None:
        return picture(self)
