"""One functional of some problems, under many values of their inputs."""

from .cases import Cases
from .groups import Groups

__all__ = ["Cases", "Groups"]
