"""What the demos share: their arguments, verdicts, files and exit status."""

import json
import sys
from importlib import import_module

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import ROOT


@pytest.fixture
def harness(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    return import_module("harness")


@pytest.fixture
def start(harness, monkeypatch, tmp_path):
    """A demo named toy, with some arguments."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "toy.py").write_text('"""A toy.\n\nIts problem.\n"""')

    def start(*arguments, **options):
        monkeypatch.setattr(sys, "argv", ["toy.py", *arguments])
        return harness.Demo("toy.py", quick="do less", **options)

    return start


def fails(demo):
    try:
        demo.finish()
    except SystemExit:
        return True
    return False


def test_a_run_prints_and_writes_all_before_it_fails(start, tmp_path, capsys):
    demo = start()
    demo.parser.add_argument("--cells", type=int, default=4)
    axes = demo.panels(size=(2, 2))
    axes.plot([0, 1], label="computed")
    demo.check("drag", np.float64(5.5), 5, rtol=0.05)
    demo.check("counts", np.array([3, 9]), under=5)
    demo.require("convergence", False)
    with pytest.raises(SystemExit, match=r"^error: missed drag, counts\[1\], convergence$"):
        demo.finish(cells=demo.args.cells)

    summary = json.loads((tmp_path / "out/toy/summary.json").read_text())
    assert summary == {"ranks": 1, "drag": 5.5, "counts": [3, 9], "cells": 4}
    assert (tmp_path / "out/toy/toy.png").read_bytes().startswith(b"\x89PNG")
    assert axes.get_legend()
    assert "drag 5.5 5 1.0e-01 5% MISSED" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("limits", "met", "missed"),
    [
        ({"reference": -2, "rtol": 0.1}, [-1.81, -2.19], [-1.79, -2.21, 2]),
        ({"reference": 2, "rtol": 0}, [2], [1, 3]),
        ({"over": 0}, [1, np.inf], [0]),
        ({"under": 0}, [-1], [0]),
        ({"over": 1, "under": 3}, [2], [1, 3]),
        ({"within": (0, 1)}, [0, 1], [-0.1, 1.1]),
    ],
)
def test_each_limit_holds_on_the_right_side_and_refuses_nan(start, limits, met, missed):
    for value in [*met, *missed, np.nan]:
        demo = start()
        demo.check("figure", value, **limits)
        assert fails(demo) == (value not in met)


@pytest.mark.parametrize(
    ("arguments", "lenient", "binding", "expected"),
    [
        ([], True, None, True),
        (["--quick"], False, None, True),
        (["--quick"], True, None, False),
        (["--quick"], True, True, True),
        ([], False, False, False),
    ],
)
def test_only_a_binding_miss_fails_the_run(start, arguments, lenient, binding, expected):
    demo = start(*arguments, lenient=lenient)
    demo.check("error", 1.0, under=0.1, binding=binding)
    assert fails(demo) == expected


@pytest.mark.parallel
def test_a_field_is_gathered_in_order(harness):
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (3, 2)], (3, 2))
    position = fem.Function(fem.functionspace(box, ("Lagrange", 2, (2,))))
    position.interpolate(lambda x: x[:2])
    expected = np.stack(np.meshgrid(np.arange(7) / 2, np.arange(5) / 2), axis=-1)
    assert harness.on_grid(position) == pytest.approx(expected)

    centres = harness.in_cells(ufl.SpatialCoordinate(box), box, [(1 / 3, 1 / 3)])
    assert centres.shape == (12, 1, 2)
    assert centres.mean(axis=(0, 1)) == pytest.approx([1.5, 1])
    assert harness.largest(position) == pytest.approx(3)
    assert harness.size_of(position.function_space) == expected.size


@pytest.mark.parallel
def test_parts_of_a_boundary_have_their_lengths(harness):
    box = harness.quads((3, 2), high=(3, 2))
    [whole] = harness.ds_on(box, harness.boundary(box))
    corner, top = harness.ds_on(box, harness.boundary(box, x=0, y=0), harness.boundary(box, y=2))
    assert [af.integrate(1 * ds) for ds in (whole, corner, top)] == pytest.approx([10, 5, 3])

    hexagons = harness.rings(np.array([1, 2, 3]), 6)
    [outer] = harness.ds_on(hexagons, harness.boundary(hexagons, r=3))
    assert af.integrate(1 * outer) == pytest.approx(18)
