"""Find the problem that a functional is measured on, and its points there."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import ufl

from .._arrays import Array
from ..engine.closing import Closing
from ..engine.declared import AnyProblem, Axis, Site
from ..engine.derived import derived_in, sources_behind
from ..schemes.timeline import Weights
from ..terms.term import Term
from ..variables.expressions import Symbolic, Terminal, among, is_timed, terminals, uses
from ..variables.spaces import mesh_of_domain
from ..variables.submeshes import are_related
from .runs import Runs

_HAS_AXIS = {"time": "a TransientProblem or PeriodicProblem", "frequency": "a band of frequencies"}

type Rule = tuple[list[tuple[int, int]], Array]
"""Points in order, each a step's number and an index in the step, and their weights."""


class Need(NamedTuple):
    """A functional's name, and the quantities along which it can look."""

    name: str
    quantities: tuple[str, ...] = tuple(_HAS_AXIS)


class Sites:
    """Where a chain can measure functionals: on its problems, or at its end."""

    def __init__(self, problems: Sequence[AnyProblem]) -> None:
        self._problems = problems
        self._places = {p._site: place for place, p in enumerate(problems) if p._site}
        self._closings: dict[tuple[ufl.Mesh, ...], Closing] = {}
        self._terms: dict[object, Term] = {}
        self._levels: dict[Site, tuple[Axis, list[tuple[int, int]]]] = {}
        self.runs = Runs(problems)

    def home_of(self, symbolic: Symbolic, domains: Sequence[ufl.Mesh], need: Need | None) -> Site:
        """The last problem whose states it uses, or else the last that could serve. Collective."""
        read = terminals(symbolic)
        candidates = [
            site
            for site in self._places
            if all(
                any(are_related(mesh_of_domain(domain), mesh) for mesh in site.layout.meshes)
                for domain in domains
            )
        ]
        if self._places and not (candidates or derived_in(read) or self._is_late(read, 0, [])):
            raise ValueError(
                "A functional is on another mesh than any of its problems. Bring what it needs "
                "onto that mesh with adjointfem.Transfer."
            )
        quantities = need.quantities if need else _HAS_AXIS
        varying = [s for s in candidates if s.timeline and s.timeline.quantity in quantities]
        if need and not varying:
            raise ValueError(
                f"{need.name} needs {_HAS_AXIS[need.quantities[0]]}. For a steady one, the form "
                "itself is the functional."
            )
        allowed = varying if need else candidates
        using = [site for site in allowed if uses(symbolic, site.layout.all_functions())]
        if homes := using or (varying if is_timed(symbolic) else []) or allowed:
            home, place = homes[-1], self._places[homes[-1]]
            if not self._is_late(read, place, sources_behind(read)):
                return home
        if need:
            raise ValueError(
                f"{need.name} holds a design field or a result that follows from the problem's "
                "last level. Write such a field as plain UFL, or reorder the problems."
            )
        if (key := tuple(dict.fromkeys(domains))) not in self._closings:
            self._closings[key] = Closing(key)
        return self._closings[key]

    def shared(self, key: object, make: Callable[[], Term]) -> Term:
        """One term for all functionals that give the same key. Collective."""
        if key not in self._terms:
            self._terms[key] = make()
        return self._terms[key]

    def at_levels(self, site: Site, weights: Array) -> Rule:
        """The rule with a weight for each of a site's levels."""
        line = site.timeline
        assert line is not None
        if site not in self._levels or self._levels[site][0] is not line:
            self._levels[site] = line, weighted_points(line.level_weights(np.ones(len(weights))))[0]
        points, used = self._levels[site][1], np.flatnonzero(weights)
        return [points[level] for level in used], weights[used]

    def at_end(self, site: Site) -> Rule:
        """The last time level, or the steady solution."""
        if site.timeline is None:
            return [(0, 0)], np.ones(1)
        return self.at_levels(site, 1.0 * (site.timeline.times == site.timeline.times[-1]))

    def _is_late(self, read: Sequence[Terminal], place: int, behind: Sequence[Terminal]) -> bool:
        """Whether something is read that is not known while the problem at a place is solved."""
        return any(
            among(terminal, problem._results())
            for problem in self._problems[place:]
            for terminal in (behind if problem._site else [*read, *behind])
        )


def weighted_points(weights: Weights) -> Rule:
    """The points with a weight, in order, and their weights."""
    points = [(n, int(p)) for n, step in enumerate(weights) for p in np.flatnonzero(step)]
    return points, np.array([weights[n][p] for n, p in points])


def trapezoid_weights(times: Array) -> Array:
    """Each level's weight in the trapezoid rule."""
    sizes = np.diff(times)
    weights: Array = (np.append(0, sizes) + np.append(sizes, 0)) / 2
    return weights
