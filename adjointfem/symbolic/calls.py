"""Functions that Python evaluates, point by point, as nodes of UFL.

A node stands for one component of a ``Law``, or of one of its derivatives. Its rule of
differentiation gives more such nodes, so every analysis and every derivative of a form sees it as
it sees ``sin``. Only the compiler treats it apart.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import ufl
from ufl import classes
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_derivatives import GenericDerivativeRuleset

from .._arrays import Array
from ..variables.expressions import Expr, Symbolic, is_zero


class Request(NamedTuple):
    """What a law is evaluated at, and by what it is differentiated."""

    inputs: Array
    """A row for each point."""
    parameters: Sequence[Array]
    partials: Sequence[int]
    """Some of the inputs' columns."""
    changes: Sequence[tuple[int, Array]]
    """Some of the parameters' numbers, each with a direction."""


class Law(ABC):
    """A map from some numbers at each point, and from arrays that all points share."""

    name: str
    width: int
    """How many numbers it gives at each point."""
    identity: bytes
    """The same in each process, and for no two laws that differ."""

    def prepare(self, parameters: Sequence[Array]) -> None:  # noqa: B027
        """Hear the parameters before a form is assembled. Collective."""

    @abstractmethod
    def evaluate(self, request: Request) -> Array:
        """A row for each point."""

    @abstractmethod
    def transpose(self, request: Request, parameter: int, weights: Array) -> Array:
        """The derivative of ``sum(weights * evaluate(request))`` by one parameter."""


class Signature(NamedTuple):
    """All of a node but its operands, which are the inputs, the parameters and the changes."""

    law: Law
    component: int
    inputs: int
    parameters: int
    partials: tuple[int, ...] = ()
    changed: tuple[int, ...] = ()


class _Tag(classes.FloatValue):
    """UFL compares and signs nodes by their operands, so a number stands for the signature."""

    __slots__ = ("signature",)
    signature: Signature

    @classmethod
    def of(cls, signature: Signature) -> Self:
        digest = hashlib.sha256(signature.law.identity + repr(signature[1:]).encode()).digest()
        tag = cls(0.5 + int.from_bytes(digest[:6]))
        tag.signature = signature
        return tag


class Call(classes.Sin):
    """Its one operand lists a tag, the inputs, and the first entry of each array.

    It borrows a class of UFL's, whose algorithms know only the classes of their first use.
    """

    __slots__ = ()

    def __new__(cls, listed: Expr) -> Self:
        return object.__new__(cls)

    def __init__(self, listed: Expr) -> None:
        classes.Operator.__init__(self, (listed,))
        self._name = self.signature.law.name  # type: ignore[misc]  # a slot of MathFunction

    def _ufl_expr_reconstruct_(self, listed: Expr) -> "Call":
        return Call(listed)

    def __str__(self) -> str:
        return f"{self._name}({', '.join(map(str, self.inputs))})"

    @property
    def signature(self) -> Signature:
        signature: Signature = self._listed[0].signature
        return signature

    @property
    def inputs(self) -> tuple[Expr, ...]:
        return self._listed[1 : 1 + self.signature.inputs]

    @property
    def arrays(self) -> list[Expr]:
        """The parameters, and then the changes. One of those may be a test function."""
        return [entry.ufl_operands[0] for entry in self._listed[1 + self.signature.inputs :]]

    @property
    def _listed(self) -> tuple[Expr, ...]:
        listed: tuple[Expr, ...] = self.ufl_operands[0].ufl_operands
        return listed


def call(law: Law, component: int, inputs: Sequence[Expr], parameters: Sequence[Expr]) -> Expr:
    """Of some scalars, and of some constants that are not scalars."""
    firsts = [parameter[(0,) * len(parameter.ufl_shape)] for parameter in parameters]
    return _node(Signature(law, component, len(inputs), len(parameters)), [*inputs, *firsts])


def calls_in(symbolic: Symbolic) -> bool:
    """Whether it has any."""
    return bool(extract_type(symbolic, Call))


def _node(signature: Signature, operands: Sequence[Expr]) -> Call:
    return Call(ufl.as_vector([_Tag.of(signature), *operands]))


def _differentiate(rules: GenericDerivativeRuleset, node: Call) -> Expr:
    """By the chain rule. It is linear in each change."""
    own, operands, terms = node.signature, list(node._listed[1:]), []
    for i, operand in enumerate(operands):
        if is_zero(slope := rules(operand)):
            continue
        if i < own.inputs:
            partials = tuple(sorted((*own.partials, i)))
            terms.append(_node(own._replace(partials=partials), operands) * slope)
        elif not (isinstance(slope, classes.Indexed) and slope.ufl_operands[0]._ufl_is_terminal_):
            raise ValueError(f"The arrays of {own.law.name} change only along plain constants.")
        elif i < own.inputs + own.parameters:
            changed = (*own.changed, i - own.inputs)
            terms.append(_node(own._replace(changed=changed), [*operands, slope]))
        else:
            terms.append(_node(own, [*operands[:i], slope, *operands[i + 1 :]]))
    return sum(terms[1:], terms[0]) if terms else rules.independent_operator(node)


vars(GenericDerivativeRuleset)["process"].register(Call, _differentiate)
