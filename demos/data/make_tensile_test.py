"""Make the synthetic tensile test for calibrate_plasticity.py, with no finite elements.

The specimen is that demo's. Under a rising force F its stress is F / A(x), so Voce's law gives the
plastic strain at each x in closed form, and the elongation is one integral. That is inverted for F
at each elongation. The way back is elastic. Seeded noise is added to the force.

    python demos/data/make_tensile_test.py
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

E, YIELD, SATURATION, RATE = 200e3, 250.0, 450.0, 40.0  # MPa, and no unit
LENGTH, NOISE = 50.0, 20.0  # mm and N

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path(__file__).parent)
args = parser.parse_args()


def area(x: float) -> float:
    return np.pi / 4 * (9 + (2 * x / LENGTH - 1) ** 2) ** 2


def elongation_under(force: float) -> float:
    def strain(x: float) -> float:
        stress = force / area(x)
        return stress / E + max(0, np.log((SATURATION - YIELD) / (SATURATION - stress))) / RATE

    return 2 * quad(strain, 0, LENGTH / 2, epsabs=0, epsrel=1e-9, limit=200)[0]


def force_at(elongation: float) -> float:
    most = 0.999 * SATURATION * area(LENGTH / 2)
    return brentq(lambda force: elongation_under(force) - elongation, 0, most)


# Slowly through first yield, on to 2 mm, and back until little force is left.
pull = np.concatenate([np.linspace(0, 0.1, 10, endpoint=False), np.linspace(0.1, 2, 20)])
back = np.linspace(0.01, 0.09, 9)
forces = np.array([force_at(elongation) for elongation in pull])
forces = np.append(forces, forces[-1] - back / elongation_under(1))
forces += np.random.default_rng(0).normal(0, NOISE, forces.size)

args.out.mkdir(parents=True, exist_ok=True)
np.savetxt(
    args.out / "tensile_test.csv",
    np.transpose([np.arange(forces.size), np.append(pull, pull[-1] - back), forces]),
    fmt=["%d", "%.3f", "%.1f"],
    delimiter=",",
    header=f"# Synthetic readings from make_tensile_test.py with noise of {NOISE:g} N\n"
    "time [s],displacement [mm],force [N]",
    comments="",
)
