"""Put a user's problems, and the design fields that they read, in run order."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations

from ..forms.shape import Shape
from ..forms.symbolic import Terminal, among, describe
from ..problems.closing import Closing, ClosingLink
from ..problems.derived import Derived, derived_in
from ..problems.links import Link
from ..problems.model import Model
from ..problems.problem import Problem
from ..problems.run import Run
from ..problems.run_link import RunLink
from ..sweeps.probe import Probe

type Listed = Problem | Derived


def links_of(
    listed: Sequence[Listed],
    probes: Mapping[Model | Closing, Sequence[Probe]],
    place_probes: Callable[[Model], None] = lambda model: None,
) -> list[Link]:
    """A link for each listed item, and before it those of the design fields that it reads.

    ``place_probes`` moves a model's probes to its new time levels. Collective.
    """
    models = [item._model for item in listed if isinstance(item, Problem)]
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
        if isinstance(item, Derived):
            add_fields([item])
        else:
            model = item._model
            time, place = _time_of(model, models), partial(place_probes, model)
            add(RunLink(Run(model, probes.get(model, []), time, True, place)), f"problems[{i}]")
    for closing, own in probes.items():
        if isinstance(closing, Closing):
            add(ClosingLink(closing, own), "a functional")
    for earlier, later in combinations(named, 2):
        _check_order(earlier, later, named[earlier], named[later])
    return list(named)


def _time_of(model: Model, models: Sequence[Model]) -> float | None:
    """A steady problem's time: as the transient one before it ends, or the next begins."""
    position = models.index(model)
    ends = [m.timeline.times[-1] for m in models[:position] if m.timeline][::-1]
    starts = [m.timeline.times[0] for m in models[position:] if m.timeline]
    return next(iter([*ends, *starts]), None)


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
