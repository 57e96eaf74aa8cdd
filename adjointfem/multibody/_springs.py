"""Springs and dampers between two points."""

import numpy as np
import ufl

from ..physics._parameters import Parameter
from ._assembly import Part, plain_numbers
from ._frames import Frame, rate, system_of


class Spring(Part):
    """Pulls with ``stiffness (l - length) + damping l'``, where l is its length now. Collective.

    With ``length=0`` it pulls with ``stiffness gap + damping gap'``, and its ends may meet.

    Args:
        first: A frame, such as ``system.ground`` or a body.
        second: Another frame of the same system.
        start: Its point on the first frame; by default that frame's own.
        end: The same on the second.
        stiffness: The force for each unit of stretch.
        damping: The force for each unit of its rate.
        length: That at which it is slack; by default as it starts.
        name: For messages; by default its class and a number.

    Example:
        >>> spring = multibody.Spring(system.ground, body, (1, 0, 2), stiffness=100)
        >>> print(system.evaluate(spring.length))
        2.0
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
    """A ``Spring`` with no stiffness, which pulls with ``damping l'``. Collective.

    Args:
        first: A frame, such as ``system.ground`` or a body.
        second: Another frame of the same system.
        start: Its point on the first frame; by default that frame's own.
        end: The same on the second.
        damping: The force for each unit of the rate of its length l.
        length: With 0 it pulls with ``damping gap'``, and its ends may meet. No other value has an
            effect.
        name: For messages; by default its class and a number.

    Example:
        >>> damper = multibody.Damper(system.ground, body, (1, 0, 2), damping=5)
    """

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
