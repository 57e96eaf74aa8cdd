"""Time first runs from an empty cache, and a multibody step, beside those of an earlier commit.

Each figure is the median of a few processes, which take turns with the other commit's.
"""

import argparse
import json
import os
import subprocess
import sys
from collections import defaultdict
from contextlib import chdir
from dataclasses import replace
from math import isclose
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from process import ADJOINTFEM, BENCHMARKS, ROOT, run_script

FIRST_RELEASE, REPEATS = "f0d2cc5", 3
TARGETS = {
    "compile": ("a slider-crank's compilation", 5),
    "step": ("its step", 5),
    "demo": ("make demo's first run", 2),
}


def measure(checkout: Path) -> dict[str, float]:
    """The figures of one checkout."""
    with TemporaryDirectory() as folder, chdir(folder):

        def run(script: Path, arguments: list[object], ranks: int) -> float:
            os.environ["XDG_CACHE_HOME"], start = f"{folder}/{script.stem}", perf_counter()
            if not run_script(replace(ADJOINTFEM, import_path=checkout), script, arguments, ranks):
                raise SystemExit(f"{script} failed; its message is above.")
            return perf_counter() - start

        run(BENCHMARKS / "mechanism.py", [result := Path("figures.json")], ranks=1)
        demo = run(checkout / "demos" / "heat_flux_from_sensors.py", [], ranks=2)
        return {**json.loads(result.read_text()), "demo": demo}


def main() -> int:
    """Return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=FIRST_RELEASE, help="default: %(default)s")
    commit, found = parser.parse_args().commit, defaultdict[tuple[bool, str], list[float]](list)
    with TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", "--", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for checkout in REPEATS * [ROOT, Path(earlier)]:
            for name, figure in measure(checkout).items():
                found[checkout == ROOT, name].append(figure)
    misses = not isclose(found[True, "answer"][0], found[False, "answer"][0], rel_tol=1e-9)
    print("\nThe answers differ." if misses else "\nThe answers agree.")
    for name, (meaning, least) in TARGETS.items():
        now, then = median(found[True, name]), median(found[False, name])
        is_missed = commit == FIRST_RELEASE and then / now < least
        print(
            f"{meaning}: {now:.3g} s, from {then:.3g}: {then / now:.1f} "
            f"times{is_missed * '  MISSED'}"
        )
        misses |= is_missed
    return int(misses)


if __name__ == "__main__":
    sys.exit(main())
