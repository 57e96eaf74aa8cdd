"""A program or a command line that was written for the release still fits."""

import argparse
import json
from pathlib import Path

from adjointfem import ReducedFunctional
import pytest
from released_names import breaks, entries_of, flags_of, snapshot


def test_every_released_name_signature_and_flag_stands():
    pytest.importorskip("pyadjoint")
    released = json.loads((Path(__file__).parent / "names.json").read_text())
    assert breaks(released, snapshot()) == []


@pytest.mark.parametrize(
    ("today", "fault"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=1, d=3, *, e=4, c=2, **more: 0, None),
        (lambda a, b=1, c=2: 0, None),
        (lambda a, b=1: 0, "c is gone"),
        (lambda x, b=1, *, c=2: 0, "a is gone"),
        (lambda a, d=3, b=1, *, c=2: 0, "b has moved"),
        (lambda a, *, b=1, c=2: 0, "b is now KEYWORD_ONLY"),
        (lambda a, /, b=1, *, c=2: 0, "a is now POSITIONAL_ONLY"),
        (lambda a, b=2, *, c=2: 0, "the default of b was 1"),
        (lambda a, b, *, c=2: 0, "the default of b was 1"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
    ],
)
def test_only_additions_to_a_signature_pass(today, fault):
    found = breaks(entries_of("f", lambda a, b=1, *, c=2: 0), entries_of("f", today))
    assert found[:1] == ([f"f: {fault}"] if fault else [])


def test_a_member_that_is_removed_is_noticed():
    """On a copy: putting a member back would change the order in the reference."""
    members = {name: value for name, value in vars(ReducedFunctional).items() if name != "hessian"}
    without = type("ReducedFunctional", ReducedFunctional.__bases__, members)
    released = entries_of("J", ReducedFunctional)
    assert breaks(released, entries_of("J", without)) == ["J.hessian is gone"]


@pytest.mark.parametrize(
    ("flag", "options", "fault"),
    [
        ("--cells", {"default": 4, "choices": [4, 8, 16]}, None),
        ("--size", {"default": 4, "choices": [4, 8]}, "demo --cells is gone"),
        ("--cells", {"default": 4, "choices": [4]}, "demo --cells 8 is gone"),
        ("--cells", {"default": 8, "choices": [4, 8]}, "was 4"),
        ("--cells", {"required": True, "choices": [4, 8]}, "cells is new and required"),
    ],
)
def test_only_additions_to_the_flags_pass(flag, options, fault):
    def flags(flag, **options):
        parser = argparse.ArgumentParser()
        parser.add_argument(flag, **options)
        return flags_of("demo", parser)

    found = breaks(flags("--cells", default=4, choices=[4, 8]), flags(flag, **options))
    assert fault in found[0] if fault else not found
