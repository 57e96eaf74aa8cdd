"""Make the synthetic readings for heat_flux_from_sensors.py, and the flux behind them.

The wall, its steel and its coolant are that demo's defaults. So that the demo does not just invert
its own discretisation, the mesh here is three times finer, the scheme is of third order, and the
steps are five times shorter. Seeded noise is added, and one sensor drops out for a while.

    gmsh -2 meshes/cooled_wall.geo -clscale 0.333 -o out/fine_wall.msh
    python demos/data/make_readings.py out/fine_wall.msh
"""

import argparse
from pathlib import Path

import adjointfem as af
from adjointfem.physics import heat
import numpy as np
import ufl
from dolfinx import fem

HERE = Path(__file__).parent
START, FILM, NOISE = 20.0, 5000.0, 0.5

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("mesh", type=Path, help="a fine mesh of cooled_wall.geo")
parser.add_argument("--out", type=Path, default=HERE)
args = parser.parse_args()

# A sharp pulse, then a long burn that is shut off.
times = np.linspace(0, 60, 601)
pulse = 1.2e6 * np.exp(-(((times - 13) / 4) ** 2))
burn = 0.35e6 * (np.tanh((times - 28) / 3) - np.tanh((times - 46) / 1.5))
flux = pulse + burn

domain = af.read_mesh(args.mesh)
V = fem.functionspace(domain.mesh, ("Lagrange", 2))
T, v = af.State(V), ufl.TestFunction(V)
k, c = 14.6 + 0.0127 * T, 7900 * (470 + 0.18 * T)
R = (heat.storage(T, v, c) + heat.conduction(T, v, k)) * domain.dx(degree=6)
R += heat.influx(v, af.TimeSeries(domain.mesh, times, flux)) * domain.ds("heated")
R += heat.convection(T, v, FILM, START) * domain.ds("channels")

positions = af.read_sensor_positions(HERE / "sensors.csv")
sensors = af.Sensors(T, 1e-3 * positions.points)
history: list[np.ndarray] = []
problem = af.TransientProblem(R, T, scheme=af.BDF(3), times=times, initial=START)
problem.solve(callback=lambda _: history.append(sensors.read()))

sampled, readings = times[::4], np.array(history[::4])
readings += np.random.default_rng(0).normal(0, NOISE, readings.shape)
readings[(sampled > 33) & (sampled < 37), 1] = np.nan


def save(name: str, title: str, columns: list[str], rows: np.ndarray, style: str) -> None:
    lines = [",".join("" if np.isnan(x) else format(x, style) for x in row) for row in rows]
    text = "\n".join([f"# {title}", ",".join(columns), *lines, ""])
    (args.out / name).write_text(text, encoding="utf-8")


if domain.mesh.comm.rank == 0:
    args.out.mkdir(parents=True, exist_ok=True)
    title = f"Synthetic readings from make_readings.py with noise of {NOISE} K"
    columns = ["time [s]", *(f"{name} [°C]" for name in positions.names)]
    save("readings.csv", title, columns, np.column_stack([sampled, readings]), ".2f")
    title, columns = "The flux behind the synthetic readings", ["time [s]", "flux [W/m²]"]
    save("true_flux.csv", title, columns, np.column_stack([times, flux]), ".1f")
