"""Design fields: functions that follow from the controls, each a link in a chain."""

from ._filters import HelmholtzFilter
from ._links import Field

__all__ = ["Field", "HelmholtzFilter"]
