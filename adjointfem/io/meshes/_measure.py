"""A UFL measure that knows the groups of its mesh."""

from collections.abc import Callable
from typing import Any

import ufl
from ufl.measure import integral_type_to_measure_name

from ..._repr import described
from ._groups import GroupKey


class NamedMeasure(ufl.Measure):
    """A measure that is also callable with a group's name, its number, or a tuple of them."""

    __slots__ = ("_find_tags",)

    def __init__(
        self, plain: ufl.Measure, find_tags: Callable[[GroupKey], tuple[int, ...]]
    ) -> None:
        super().__init__(
            plain.integral_type(),
            domain=plain.ufl_domain(),
            subdomain_id=plain.subdomain_id(),
            metadata=plain.metadata(),
            subdomain_data=plain.subdomain_data(),
            intersect_measures=plain.intersect_measures(),
        )
        self._find_tags = find_tags

    def __repr__(self) -> str:
        name = repr(integral_type_to_measure_name[self.integral_type()])
        return described(
            self, name, subdomain_id=self.subdomain_id(), metadata=self.metadata() or None
        )

    def __call__(
        self,
        subdomain_id: Any = None,
        metadata: dict[str, Any] | None = None,
        domain: Any = None,
        subdomain_data: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> ufl.Measure:
        """As `ufl.Measure`; `subdomain_id` names groups, unless other `subdomain_data` is given."""
        own_tags = subdomain_data is None or subdomain_data is self.subdomain_data()
        if own_tags and _is_group_key(subdomain_id):
            tags = self._find_tags(subdomain_id)
            subdomain_id = tags[0] if len(tags) == 1 else tags
        plain = super().__call__(subdomain_id, metadata, domain, subdomain_data, *args, **kwargs)
        return NamedMeasure(plain, self._find_tags) if own_tags else plain


def _is_group_key(subdomain_id: object) -> bool:
    """UFL's own `dx()`, `dx(mesh)` and `dx("everywhere")` keep their meaning."""
    is_mesh = isinstance(subdomain_id, ufl.AbstractDomain) or hasattr(subdomain_id, "ufl_domain")
    return not (subdomain_id is None or is_mesh or str(subdomain_id) == "everywhere")
