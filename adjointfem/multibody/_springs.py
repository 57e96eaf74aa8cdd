"""Springs and dampers between two points."""

import numpy as np
import ufl

from ..physics._parameters import Parameter
from ._assembly import Part, plain_numbers
from ._frames import Frame, rate, system_of


class Spring(Part):
    """Pulls with ``stiffness (l - length) + damping l'``, where l is its length now. Collective.

    It runs from the point ``start`` of the first frame to ``end`` of the second, by default their
    own. It is slack at ``length``, by default as it starts. With ``length=0`` it pulls with
    ``stiffness gap + damping gap'``, and its ends may meet.
    """

    def __init__(
        self,
        first: Frame,
        second: Frame,
        start: Parameter | None = None,
        end: Parameter | None = None,
        *,
        stiffness: Parameter,
        damping: Parameter = 0,
        length: Parameter | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(system := system_of(first, second, "A spring or damper"), name)
        a, b = (
            frame.origin if point is None else system._vector(point, "A spring's point")
            for frame, point in ((first, start), (second, end))
        )
        k, c = system._amount(stiffness, "stiffness"), system._amount(damping, "damping")
        gap = b - a + second._displacement_of(b) - first._displacement_of(a)
        self.length = ufl.sqrt(ufl.dot(gap, gap))
        """The distance between its ends."""
        if length is not None and plain_numbers(length, "length") == 0:
            pull, energy = k * gap + c * rate(gap), k * ufl.dot(gap, gap) / 2
        elif not np.any(system.evaluate(b - a)):
            raise ValueError(
                f"The ends of {self.name!r} meet at the start, so it has no direction. Give it "
                "two points, or length=0."
            )
        else:
            at_start = ufl.sqrt(ufl.dot(b - a, b - a))
            stretch = self.length - (
                at_start if length is None else system._amount(length, "length")
            )
            along = gap / self.length
            pull, energy = (k * stretch + c * ufl.dot(along, rate(gap))) * along, k * stretch**2 / 2
        self.force = -pull
        """On the second frame, in global axes."""
        work = second._work(pull, ufl.zero(3), b) - first._work(pull, ufl.zero(3), a)
        self._add(work * system.dx)
        self._stored_energy.append(energy * system.dx)
        self._join()


class Damper(Spring):
    """A ``Spring`` with no stiffness. Collective."""

    def __init__(
        self,
        first: Frame,
        second: Frame,
        start: Parameter | None = None,
        end: Parameter | None = None,
        *,
        damping: Parameter,
        length: Parameter | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(
            first, second, start, end, stiffness=0, damping=damping, length=length, name=name
        )
