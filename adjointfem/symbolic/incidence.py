"""Which fields, and which of their time derivatives, each row of a form holds."""

import numpy as np
import ufl
from ufl import classes

from ..schemes.outline import Jet
from ..variables.expressions import Expr, Symbolic
from ..variables.state import jets_of
from .calls import Call
from .unknowns import Unknowns

type _Entries = frozenset[tuple[int | None, Jet | None]]

_NOTHING: _Entries = frozenset()
_NUMBER: _Entries = frozenset({(None, None)})


def incidence(form: Symbolic, unknowns: Unknowns) -> set[tuple[int | None, Jet]]:
    """Pairs of a test function's field (None in a functional) and a jet that meets it in a term.

    UFL keeps a mixed function whole, so its parts must be followed component by component.
    """
    return {(row, jet) for row, jet in _entries_of(form, unknowns) if jet is not None}


def rows_and_jets(residual: ufl.Form, unknowns: Unknowns) -> set[tuple[int, Jet | None]]:
    """A residual's incidence, with None for a term that holds no jet."""
    return {(row, jet) for row, jet in _entries_of(residual, unknowns) if row is not None}


def _entries_of(form: Symbolic, unknowns: Unknowns) -> list[tuple[int | None, Jet | None]]:
    tracer = _Tracer(unknowns)
    if isinstance(form, ufl.Form):
        scalars = [(integral.integrand(), ()) for integral in form.integrals()]
    else:
        scalars = [(form, component) for component in np.ndindex(form.ufl_shape)]
    return [entry for node, at in scalars for entry in tracer.trace(node, at, {})]


class _Tracer:
    def __init__(self, unknowns: Unknowns) -> None:
        self._known: dict[tuple[int, tuple[int, ...], tuple[int, ...]], _Entries] = {}
        self._sources: dict[int, list[_Entries]] = {}
        for state, multiplier, fields in zip(
            unknowns.states, unknowns.multipliers, unknowns.component_fields, strict=True
        ):
            self._sources[id(multiplier)] = [frozenset({(field, None)}) for field in fields]
            for k, jet in enumerate(jets_of(state)):
                self._sources[id(jet)] = [frozenset({(None, (field, k))}) for field in fields]

    def trace(self, node: Expr, component: tuple[int, ...], indices: dict[int, int]) -> _Entries:
        """The entries of one component of a node, at given values of its free indices."""
        key = (id(node), component, tuple(indices[i] for i in node.ufl_free_indices))
        if key not in self._known:
            self._known[key] = self._entries(node, component, indices)
        return self._known[key]

    def _entries(self, node: Expr, component: tuple[int, ...], indices: dict[int, int]) -> _Entries:
        def trace(operand: Expr, at: tuple[int, ...] = component) -> _Entries:
            return self.trace(operand, at, indices)

        operands = node.ufl_operands
        match node:
            case classes.Zero():
                return _NOTHING
            case classes.Terminal() if id(node) in self._sources:
                flat = np.ravel_multi_index(component, node.ufl_shape) if component else 0
                return self._sources[id(node)][flat]
            case classes.Terminal():
                return _NUMBER
            case Call():
                return _NUMBER.union(*(trace(operand, ()) for operand in node.inputs))
            case classes.Grad():
                return trace(operands[0], component[:-1])
            case classes.Restricted() | classes.Variable() | classes.Conj():
                return trace(operands[0])
            case classes.ListTensor():
                return trace(operands[component[0]], component[1:])
            case classes.Indexed():
                at = [
                    indices[i.count()] if isinstance(i, ufl.Index) else int(i) for i in operands[1]
                ]
                return trace(operands[0], tuple(at))
            case classes.ComponentTensor():
                bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
                return self.trace(operands[0], (), indices | bound)
            case classes.IndexSum():
                bindings = [{node.index().count(): value} for value in range(node.dimension())]
                return _NOTHING.union(
                    *(self.trace(operands[0], component, indices | bound) for bound in bindings)
                )
            case classes.Sum():
                return trace(operands[0]) | trace(operands[1])
            case classes.Product() | classes.Division():
                return _product(trace(operands[0]), trace(operands[1]))
            case classes.Conditional():
                return _product(trace(operands[0], ()), trace(operands[1]) | trace(operands[2]))
            case classes.CellAvg() | classes.FacetAvg() | classes.Abs():
                return trace(operands[0])
        return _NUMBER.union(*(trace(operand, ()) for operand in operands))


def _product(left: _Entries, right: _Entries) -> _Entries:
    return frozenset(
        (other_row if row is None else row, jet)
        for factor, other in ((left, right), (right, left))
        for other_row in {row for row, _ in other}
        for row, jet in factor
    )
