"""Put a user's problems, and the design fields that they read, in run order."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations

from .._arrays import Array
from ..engine.closing import Closing, ClosingLink
from ..engine.declared import AnyProblem, Site
from ..engine.derived import Derived, derived_in
from ..engine.derived_series import HistoryLink
from ..engine.links import Link
from ..problems.problem import Problem
from ..sweeps.observation import Observation
from ..variables.expressions import Terminal, among, describe
from ..variables.shape import Shape

type Listed = AnyProblem | Derived


def links_of(
    listed: Sequence[Listed],
    observations: Mapping[Site, Sequence[Observation]],
    place_observations: Callable[[Site | None], None] = lambda site: None,
) -> list[Link]:
    """A link for each listed item, and before it those of the design fields that it reads.

    ``place_probes`` moves a site's observations to its new time levels. Collective.
    """
    named: dict[Link, str] = {}
    fields: list[Derived] = []

    def add_fields(read: Iterable[Terminal]) -> None:
        for function in derived_in(read):
            if not among(function, fields):
                fields.append(function)
                named[function._link()] = describe(function)

    def add(link: Link, name: str) -> None:
        add_fields([*link.inputs, *link.observed])
        named[link] = name

    for i, item in enumerate(listed):
        if isinstance(item, AnyProblem):
            site, own = item._site, observations.get(item._site, []) if item._site else []
            add(
                item._new_link(own, _time_of(i, listed), partial(place_observations, site)),
                f"problems[{i}]",
            )
        else:
            add_fields([item])
    for closing, own in observations.items():
        if isinstance(closing, Closing):
            add(ClosingLink(closing, own), "a functional")
    fed = [link for link in named if isinstance(link, HistoryLink)]
    if missing := [link for link in fed if link.feed not in observations.get(link.site, [])]:
        wanted = {site: list(own) for site, own in observations.items()}
        for link in missing:
            if not any(isinstance(p, AnyProblem) and p._site is link.site for p in listed):
                raise ValueError(
                    "A Transfer takes the history of a problem that is not in the list. Put that "
                    "before the one that reads it."
                )
            wanted.setdefault(link.site, []).append(link.feed)
        return links_of(listed, wanted, place_observations)
    for earlier, later in combinations(named, 2):
        _check_order(earlier, later, named[earlier], named[later])
    return list(named)


def _time_of(place: int, listed: Sequence[Listed]) -> float | None:
    """A steady problem's time: as the transient one before it ends, or the next begins."""

    def levels(items: Sequence[Listed]) -> list[Array]:
        return [line.times for p in items if isinstance(p, Problem) and (line := p._model.timeline)]

    ends = [times[-1] for times in reversed(levels(listed[:place]))]
    return next(iter([*ends, *(times[0] for times in levels(listed[place:]))]), None)


def _check_order(earlier: Link, later: Link, first: str, second: str) -> None:
    for result in later.results:
        if among(result, earlier.results):
            raise ValueError(
                f"{first} and {second} both solve for {describe(result)}. Give each problem a "
                "State of its own."
            )
        if among(result, earlier.inputs):
            raise ValueError(
                f"The problems are in the wrong order: {first} reads {describe(result)}, which "
                f"{second} solves for. List them in the order in which they run; if each needs "
                "the other, make them one problem."
            )
        if among(result, earlier.observed):
            raise ValueError(
                f"A functional over the times of {first} reads {describe(result)}, which {second} "
                "solves for only later. Split it into a functional for each problem, or list the "
                "problems in another order."
            )
        if isinstance(result, Shape) and earlier.feels(result):
            raise ValueError(
                f"The problems are in the wrong order: {first} depends on where the mesh is, and "
                f"{second} moves it only later. List the motion first, and drive it by fields "
                "that hold no position, gradient or integral."
            )
