"""Functionals that hold the states of several runs, of which only one can vary at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import ufl
from ufl import classes

from .._machine import notify
from ..engine.declared import AnyProblem, Axis, Site
from ..engine.derived import sources_behind
from ..terms.implied import Implied
from ..variables.expressions import Expr, Symbolic, Terminal, among, describe, terminals


class Runs:
    """A chain's problems along time or frequency. Every method is collective.

    A functional is measured on one site, its *home*. It sees any other run at its last level, which
    is taken as meant if that level feeds the home, or the run is over by then. ``since`` is the
    first time that the functional looks at, if that is not the home's first.
    """

    def __init__(self, problems: Sequence[AnyProblem]) -> None:
        self._problems = problems
        self._runs = [p for p in problems if p._site and p._site.timeline]
        self._inputs: dict[AnyProblem, list[Terminal]] = {}
        self._told: set[AnyProblem] = set()

    def split(self, form: ufl.Form, home: Site, since: float | None) -> list[ufl.Form]:
        """A form for each run, if it is a sum over several that do not feed each other."""
        runs = self._held_by(form)
        if len(runs) < 2 or any(self._feeds(a, b._results()) for a in runs for b in runs):
            return []
        others = [run for run in runs if run._site is not home]
        if since is not None and all(_is_over(run, home, since) for run in others):
            return []
        spans = {(_axis(run).times[0], _axis(run).times[-1]) for run in runs}
        shares: dict[AnyProblem, list[ufl.Integral]] = defaultdict(list)
        for term in self._terms(form):
            held = self._held_by(term)
            # A term with no state belongs to no run, so all must give it the same value.
            if len(held) > 1 or not (held or since is not None or len(spans) == 1):
                return []
            shares[(held or runs)[-1]].append(term)
        return [ufl.Form(shares[run]) for run in runs]

    def require_live(self, name: str, symbolic: Symbolic, home: Site, since: float | None) -> None:
        """Refuse a functional that would see a run at its last level by surprise."""
        read = terminals(symbolic)
        own = [r for p in self._problems if p._site is home for r in p._results()]
        last = [p._site for p in self._problems].index(home) if own else None
        for run in self._held_by(symbolic):
            if run not in self._problems[:last]:  # the home, or a later one, which is refused later
                continue
            place = f"problems[{self._problems.index(run)}]"
            state = next((describe(t) for t in read if among(t, run._results())), "a reaction")
            if not (self._feeds(run, own or read) or _is_over(run, home, since)):
                raise ValueError(
                    f"{name} would see {state} of {place} frozen at its last level, as it is "
                    "measured on another problem. Write a functional for each problem, such as "
                    "TimeIntegral(Fa) + TimeIntegral(Fb). To compare two runs time by time, make "
                    "them one problem with two states; list a steady problem before the run. If "
                    "the last level is meant, use AtEnd, or copy it into a new State by a "
                    "SteadyProblem in the list."
                )
            is_form = isinstance(symbolic, ufl.Form)
            terms = self._terms(symbolic) if is_form and home.timeline else ()
            if run not in self._told and any(self._held_by(term) == [run] for term in terms):
                self._told.add(run)
                notify(
                    home.layout.comm,
                    f"{name} is measured on a later problem, so its terms in {state} see the last "
                    f"level of {place}. To follow that run, give them a functional of their own.",
                )

    def _held_by(self, symbolic: Symbolic) -> list[AnyProblem]:
        read = terminals(symbolic)
        read += terminals(*(function.form for function in read if isinstance(function, Implied)))
        return [run for run in self._runs if any(among(t, read) for t in run._results())]

    def _feeds(self, run: AnyProblem, targets: Sequence[Terminal]) -> bool:
        """Whether some results are computed from a run's, by any number of later problems."""
        behind = sources_behind(targets)
        for problem in reversed(self._problems[self._problems.index(run) + 1 :]):
            if any(among(result, [*targets, *behind]) for result in problem._results()):
                if problem not in self._inputs:
                    inputs = problem._new_link([], None, lambda: None).inputs
                    self._inputs[problem] = [*inputs, *sources_behind(inputs)]
                behind += self._inputs[problem]
        return any(among(result, behind) for result in run._results())

    def _terms(self, form: ufl.Form) -> Iterator[ufl.Integral]:
        for integral in form.integrals():
            yield from map(integral.reconstruct, self._summands(integral.integrand()))

    def _summands(self, expression: Expr) -> Iterator[Expr]:
        """Taken apart as far as they hold several runs."""
        waiting = [(expression, ufl.as_ufl(1))]
        while waiting:
            node, factor = waiting.pop()
            held = [self._held_by(operand) for operand in node.ufl_operands]
            if len({run for runs in held for run in runs}) < 2:
                yield factor * node
            elif isinstance(node, classes.Sum):
                waiting += [(operand, factor) for operand in node.ufl_operands]
            elif isinstance(node, classes.Product) and not all(held):
                fixed, rest = node.ufl_operands[:: -1 if held[0] else 1]
                waiting.append((rest, factor * fixed))
            elif isinstance(node, classes.Division) and not held[1]:
                waiting.append((node.ufl_operands[0], factor / node.ufl_operands[1]))
            else:
                yield factor * node


def _axis(run: AnyProblem) -> Axis:
    assert run._site is not None
    assert run._site.timeline is not None
    return run._site.timeline


def _is_over(run: AnyProblem, home: Site, since: float | None) -> bool:
    """Whether a run has ended when a functional first looks."""
    if home.timeline is None or not _axis(run).quantity == home.timeline.quantity == "time":
        return False
    return bool(_axis(run).times[-1] <= (home.timeline.times[0] if since is None else since))
