"""The flux behind the shipped readings, and behind a user's own."""

import json

import adjointfem as af
import numpy as np
import pytest
from launch import ROOT, output_of, run_python, summary_of
from scipy.integrate import quad

DEMO = "heat_flux_from_sensors"
READINGS = (ROOT / "demos/data/readings.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "ranks", [1, pytest.param(2, marks=[pytest.mark.thorough, pytest.mark.launches])]
)
def test_the_shipped_flux_is_recovered(ranks, tmp_path):
    summary = summary_of(DEMO, tmp_path, ranks=ranks)
    assert summary["flux_error"] < 0.1
    assert summary["rms_misfit"] == pytest.approx(summary["noise"], rel=0.3)
    flux = af.read_measurements(tmp_path / "flux.csv")
    assert flux.values.max() == pytest.approx(1.2e6, rel=0.1)
    assert flux.times[flux.values.argmax()] == pytest.approx(13, abs=1)
    assert (tmp_path / "temperature.pvd").read_text().count("<DataSet") == len(flux.times) == 41


def save_bar(path, dim):
    """A bar 40 mm long and one cell thick, with the boundary 1 at x = 0."""
    import meshio

    section = [[(0, 0)], [(0, 0), (5, 0)], [(0, 0), (5, 0), (5, 5), (0, 5)]][dim - 1]
    points = [[x, y, z] for x in np.linspace(0, 40, 21) for y, z in section]
    layers = np.arange(len(points)).reshape(21, -1)
    cells = np.hstack([layers[:-1], layers[1:, :: -1 if dim == 2 else 1]])
    kinds = ["vertex", "line", "quad", "hexahedron"]
    blocks, tags = [(kinds[dim - 1], layers[:1]), (kinds[dim], cells)], [[1], [2] * 20]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.write_points_cells(path, points, blocks, cell_data=data, file_format="gmsh22")


@pytest.mark.thorough
@pytest.mark.parametrize(("dim", "width"), [(1, np.inf), (1, 3), (2, 3), (3, 3)])
def test_a_users_own_files_give_the_flux_into_a_half_space(dim, width, tmp_path):
    def pulse(t):
        return 2e5 * np.exp(-(((t - 8) / width) ** 2))

    def warming(ago, now):  # Duhamel's integrand, 3 mm deep, with k = 20 and rho c = 4e6
        kernel = np.exp(-(3e-3**2) * 4e6 / (4 * 20 * ago)) / np.sqrt(np.pi * 20 * 4e6 * ago)
        return pulse(now - ago) * kernel

    times = np.linspace(0, 20, 81)
    rise = np.array([0, *(quad(warming, 0, now, args=(now,))[0] for now in times[1:])])
    kelvins = 323.15 + rise + np.random.default_rng(0).normal(0, 0.2, len(times))
    rows = "".join(f"{1e3 * t:.0f};{T:.2f}\n" for t, T in zip(times, kelvins, strict=True))
    (tmp_path / "log.csv").write_text(f"Zeit;$A\nms;K\n{rows}".replace(".", ","), "utf-16")
    (tmp_path / "at.csv").write_text(f"name,x,y,z\n$a,3,{int(dim > 1)},{int(dim > 2)}\n")
    save_bar(tmp_path / "bar.msh", dim)

    options = (
        "--mesh bar.msh --length-unit mm --heated 1 --readings log.csv --sensors at.csv --out . "
        "--conductivity 20 --specific-heat 500 --density 8000 --initial 50 --noise 0.2 --steps 80"
    )
    output_of(ROOT / f"demos/{DEMO}.py", *options.split(), cwd=tmp_path)
    assert "flux_error" not in json.loads((tmp_path / "summary.json").read_text())
    found = af.read_measurements(tmp_path / "flux.csv")
    # Heat takes 1.8 s to reach the sensor, so only a flux that has died away is known to the end.
    seen = found.times < (20 - 1.8 if width == np.inf else np.inf)
    assert found.values[seen, 0] == pytest.approx(pulse(found.times[seen]), abs=0.05 * 2e5)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("options", "content", "cause"),
    [
        ("--heated top", "", "'channels'"),
        ("--conductivity 20:15,800", "", "pairs like"),
        ("--initial 293", "", "Give --initial"),
        ("--sensors own.csv", "name,x,y\nTC1,8,13.5\n", "'TC1'"),
        ("--readings own.csv", READINGS.replace("[s]", "[days]"), "the unit 'days'"),
        ("--readings own.csv", READINGS + "61,-9999,1,1\n", "give --missing"),
        ("--readings own.csv", READINGS + "61,open,1,1\n", "line 154: 'open'"),
        ("--out own.csv", "", "own.csv"),
        ("--steps 3 --degree 1", "", "do not trust this flux"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_gets_one_clear_message(options, content, cause, tmp_path):
    (tmp_path / "own.csv").write_text(content, encoding="utf-8")
    process = run_python(ROOT / f"demos/{DEMO}.py", *options.split(), cwd=tmp_path)
    assert process.returncode != 0
    assert cause in process.stderr
    assert "Traceback" not in process.stderr
