"""Write lowered UFL on a tape, at a point of a mesh of lines."""

from collections.abc import Callable
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl import classes

from ..variables.expressions import Expr
from ..variables.spaces import domain_of, is_shared
from .tape import ONE, ZERO, Op, Scalar, Tape

type _Component = tuple[int, ...]
type _Indices = dict[int, int]

POSITION = 0
_FUNCTIONS = {
    classes.Abs: Op.ABS,
    classes.Acos: Op.ACOS,
    classes.Asin: Op.ASIN,
    classes.Atan: Op.ATAN,
    classes.Atan2: Op.ATAN2,
    classes.Cos: Op.COS,
    classes.Cosh: Op.COSH,
    classes.EQ: Op.EQUAL,
    classes.Erf: Op.ERF,
    classes.Exp: Op.EXP,
    classes.LE: Op.AT_MOST,
    classes.LT: Op.LESS,
    classes.Ln: Op.LN,
    classes.MaxValue: Op.MAX,
    classes.MinValue: Op.MIN,
    classes.AndCondition: Op.MIN,
    classes.OrCondition: Op.MAX,
    classes.Sin: Op.SIN,
    classes.Sinh: Op.SINH,
    classes.Sqrt: Op.SQRT,
    classes.Tan: Op.TAN,
    classes.Tanh: Op.TANH,
}
_OTHER_OPERATIONS = {classes.Division, classes.Power, classes.Conditional}
_OTHER_OPERATIONS |= {classes.GT, classes.GE, classes.NE, classes.NotCondition}


class NotTapedError(Exception):
    """Something is left to FFCx."""


class Source(NamedTuple):
    """An input: a component of a function, of a constant or of the position."""

    owner: int
    """Its ``id``, or ``POSITION``."""
    component: int
    slope: bool = False
    """Whether it is the derivative by the reference cell's coordinate."""


class Taping:
    """Those on one mesh. ``terminals`` has the inputs' owners."""

    def __init__(self, domain: ufl.Mesh) -> None:
        self.tape, self.terminals, self._domain = Tape(), dict[int, Expr](), domain
        self._known: dict[Any, Scalar] = {}
        self._rules: dict[type, Callable[[Expr, _Component, _Indices], Scalar]] = {
            classes.Indexed: self._indexed,
            classes.ComponentTensor: self._component_tensor,
            classes.IndexSum: self._index_sum,
            classes.ListTensor: lambda node, at, i: self._of(node.ufl_operands[at[0]], at[1:], i),
            classes.Sum: lambda *place: self.tape.add(*self._operands(*place)),
            classes.Product: lambda *place: self.tape.multiply(*self._operands(*place)),
        }
        tape = self.tape
        self._tangent = [
            tape.input(Source(POSITION, i, True)) for i in range(domain.geometric_dimension)
        ]
        self._square = reduce(tape.add, map(tape.multiply, self._tangent, self._tangent))

    @property
    def length(self) -> Scalar:
        """That of the cell, for each unit of the reference cell's."""
        return self.tape.apply(Op.SQRT, self._square)

    def scalars(self, expression: Expr) -> list[Scalar]:
        """Its components. Raises ``NotTapedError``."""
        try:
            return [self._of(expression, at, {}) for at in np.ndindex(expression.ufl_shape)]
        except RecursionError:
            raise NotTapedError from None
        finally:
            self._known.clear()  # its keys may be used again by other nodes

    def _of(self, node: Expr, at: _Component, indices: _Indices) -> Scalar:
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        key = id(node), at, *[indices[i] for i in free]
        if (scalar := self._known.get(key)) is None:
            rule = self._rules.get(type(node), self._other)
            scalar = self._known[key] = rule(node, at, indices)
        return scalar

    def _operands(self, node: Expr, at: _Component, indices: _Indices) -> list[Scalar]:
        return [self._of(operand, at, indices) for operand in node.ufl_operands]

    def _indexed(self, node: Expr, _: _Component, indices: _Indices) -> Scalar:
        tensor, own = node.ufl_operands
        at = [indices[i.count()] if isinstance(i, ufl.Index) else int(i) for i in own.indices()]
        return self._of(tensor, tuple(at), indices)

    def _component_tensor(self, node: Expr, at: _Component, indices: _Indices) -> Scalar:
        scalar, own = node.ufl_operands
        bound = {i.count(): value for i, value in zip(own.indices(), at, strict=True)}
        return self._of(scalar, (), indices | bound)

    def _index_sum(self, node: Expr, at: _Component, indices: _Indices) -> Scalar:
        term, index = node.ufl_operands[0], node.index().count()
        terms = [self._of(term, at, indices | {index: i}) for i in range(node.dimension())]
        return reduce(self.tape.add, terms)

    def _other(self, node: Expr, at: _Component, indices: _Indices) -> Scalar:
        operands = node.ufl_operands
        match node:
            case classes.Terminal():
                return self._terminal(node, at)
            case classes.Grad():
                along = self.tape.divide(self._tangent[at[-1]], self._square)
                return self.tape.multiply(self._input(operands[0], at[:-1], True), along)
            case classes.Variable() | classes.Conj() | classes.Real():
                return self._of(operands[0], at, indices)
        if type(node) not in _FUNCTIONS and type(node) not in _OTHER_OPERATIONS:
            raise NotTapedError
        scalars = [self._of(x, at if x.ufl_shape else (), indices) for x in operands]
        return self._operation(node, scalars)

    def _operation(self, node: Expr, scalars: list[Scalar]) -> Scalar:
        tape = self.tape
        match node:
            case classes.Division():
                return tape.divide(*scalars)
            case classes.Power():
                base, is_square = scalars[0], scalars[1] == tape.number(2.0)
                return tape.multiply(base, base) if is_square else tape.apply(Op.POWER, *scalars)
            case classes.Conditional():
                return tape.select(*scalars)
            case classes.GT() | classes.GE():
                op = Op.LESS if isinstance(node, classes.GT) else Op.AT_MOST
                return tape.apply(op, *scalars[::-1])
            case classes.NE() | classes.NotCondition():
                true = tape.apply(Op.EQUAL, *scalars) if len(scalars) == 2 else scalars[0]
                return tape.apply(Op.EQUAL, true, ZERO)
        return tape.apply(_FUNCTIONS[type(node)], *scalars)

    def _terminal(self, node: Expr, at: _Component) -> Scalar:
        match node:
            case classes.Zero():
                return ZERO
            case classes.RealValue():
                return self.tape.number(float(node))
            case classes.Identity():
                return ONE if at[0] == at[1] else ZERO
            case classes.Jacobian() if node.ufl_domains() == (self._domain,):
                return self._tangent[at[0]]
        return self._input(node, at, slope=False)

    def _input(self, node: Expr, at: _Component, slope: bool) -> Scalar:
        component = sum(i * prod(node.ufl_shape[axis + 1 :]) for axis, i in enumerate(at))
        if isinstance(node, classes.SpatialCoordinate) and node.ufl_domains() == (self._domain,):
            return self.tape.input(Source(POSITION, component, slope))
        if not isinstance(node, classes.Constant | classes.Coefficient):
            raise NotTapedError
        if not (is_shared(node) or (domain_of(node) == self._domain and _is_plain(node))):
            raise NotTapedError
        self.terminals[id(node)] = node
        return (
            ZERO
            if slope and is_shared(node)
            else self.tape.input(Source(id(node), component, slope))
        )


def _is_plain(function: Expr) -> bool:
    """Whether each component has entries of its own, in one scalar basis of polynomials."""
    element = function.ufl_element()
    if element.is_mixed or element.is_symmetric or element.has_custom_quadrature:
        return False
    scalar = element.sub_elements[0] if element.sub_elements else element
    return bool(
        scalar.reference_value_shape == ()
        and scalar.pullback == ufl.identity_pullback
        and scalar.polyset_type.name == "standard"
    )
