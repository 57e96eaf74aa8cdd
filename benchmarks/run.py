"""Time adjointfem beside its peer, dolfinx-adjoint, and check the answers of both.

The figure is the median wall time of one value and one derivative at a changed control, after a
first evaluation has compiled everything. Each side runs in a process of its own with one BLAS
thread. The exit status is 1 if a side fails, an answer is wrong or a speed target is missed.
"""

import argparse
import json
import sys
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import report
from comparison import Comparison
from launch import ADJOINTFEM, PEER, ROOT, Settings, Tool, run_side
from machine import describe_commit, describe_machine
from peer_install import install_peer
from references import REFERENCES


def main() -> int:
    """Run the benchmarks and return the exit status."""
    args = _parse_arguments()
    settings = Settings(args.ranks, args.repeats, args.quick)
    tools = [ADJOINTFEM] if args.no_peer else [ADJOINTFEM, PEER]
    args.out.mkdir(parents=True, exist_ok=True)
    started = datetime.now(UTC)
    record: dict[str, object] = {
        "started": started.isoformat(timespec="seconds"),
        "commit": describe_commit(ROOT),
        "settings": asdict(settings),
        "machine": describe_machine(),
    }
    if PEER in tools:
        install_peer(PEER.import_path)

    workloads = dict.fromkeys(args.workloads or REFERENCES)
    comparisons = [_compare(workload, tools, settings) for workload in workloads]
    record["workloads"] = {each.workload: report.as_json(each) for each in comparisons}
    path = args.out / f"{started:%Y%m%dT%H%M%SZ}.json"
    path.write_text(json.dumps(record, indent=2) + "\n")

    print(f"\nRanks: {settings.ranks}. Repeats: {settings.repeats}. Times are medians.\n")
    print(report.format_table(comparisons))
    print(f"\nWritten to {path}", flush=True)
    failures = [f"{each.workload}: {line}" for each in comparisons for line in each.failures()]
    for failure in failures:
        print(f"FAILED {failure}", file=sys.stderr)
    return 1 if failures else 0


def _compare(workload: str, tools: list[Tool], settings: Settings) -> Comparison:
    sides = {}
    for tool in tools:
        print(f"Running {workload}: {tool.name}", flush=True)
        sides[tool.name] = run_side(tool, workload, settings)
    return Comparison(workload, settings, sides)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    known = ", ".join(REFERENCES)
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help=f"any of {known} (default: all)")
    add("--ranks", type=_count, default=1, help="MPI ranks (default: 1, where the targets apply)")
    add("--repeats", type=_count, default=3, help="timings of each side (default: %(default)s)")
    add("--no-peer", action="store_true", help="run adjointfem alone: no ratio and no target")
    add("--quick", action="store_true", help="coarse workloads; only compare the sides' answers")
    add("--out", type=Path, default=ROOT / "out" / "bench", help="JSON folder (default: out/bench)")
    args = parser.parse_args()
    for workload in args.workloads:
        if workload not in REFERENCES:
            parser.error(f"unknown workload {workload!r}; choose from {known}")
    return args


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
