"""Failures that the command reports in one line."""

import argparse
from typing import Any, NoReturn


class CommandError(Exception):
    """Its message names the cause and the way out."""

    status = 1


class UsageError(CommandError):
    status = 2


class Parser(argparse.ArgumentParser):
    """Takes whole flags only, so that a new flag never changes what a script means."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


def error_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"error: {error.filename}: {error.strerror}."
    return f"error: {' '.join(str(error).splitlines())}"
