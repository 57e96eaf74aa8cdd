"""Time adjointfem beside its peer, dolfinx-adjoint, and check the answers of both.

The figure is the median wall time of one value and one derivative at a changed control, after a
first evaluation has compiled everything. Each side runs in a process of its own with one BLAS
thread; its memory is the sum of its ranks' resident peaks. The targets, for speed, memory and the
derivative's cost, hold on one rank. The exit status is 1 if a side fails, an answer is wrong or a
target is missed.
"""

import argparse
import json
import sys
from datetime import UTC, datetime
from pathlib import Path

import report
from comparison import Comparison, title
from machine import describe_commit, describe_machine
from peer_install import install_peer
from process import ADJOINTFEM, PEER, ROOT, Settings, Tool, run_side
from references import REFERENCES


def main() -> int:
    """Run the benchmarks and return the exit status."""
    args = _parse_arguments()
    repeats = {ADJOINTFEM: args.repeats} | ({} if args.no_peer else {PEER: args.peer_repeats})
    args.out.mkdir(parents=True, exist_ok=True)
    started = datetime.now(UTC)
    record: dict[str, object] = {
        "started": started.isoformat(timespec="seconds"),
        "commit": describe_commit(ROOT),
        "machine": describe_machine(),
    }
    if PEER in repeats:
        install_peer(PEER.import_path)

    comparisons = [
        _compare(workload, Settings(ranks, args.quick), repeats)
        for ranks in dict.fromkeys(args.ranks)
        for workload in dict.fromkeys(args.workloads or REFERENCES)
    ]
    record["comparisons"] = [report.as_json(each) for each in comparisons]
    path = args.out / f"{started:%Y%m%dT%H%M%SZ}.json"
    path.write_text(json.dumps(record, indent=2) + "\n")

    print(f"\n{report.as_text(comparisons)}")
    print(f"\nWritten to {path}", flush=True)
    failures = [f"{each.title}: {line}" for each in comparisons for line in each.failures()]
    for failure in failures:
        print(f"FAILED {failure}", file=sys.stderr)
    return 1 if failures else 0


def _compare(workload: str, settings: Settings, repeats: dict[Tool, int]) -> Comparison:
    sides = {}
    for tool, count in repeats.items():
        print(f"Running {title(workload, settings)}: {tool.name}", flush=True)
        sides[tool.name] = run_side(tool, workload, settings, count)
    return Comparison(workload, settings, sides)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    known = ", ".join(REFERENCES)
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help=f"any of {known} (default: all)")
    add("--ranks", type=_counts, default="1,2", help="numbers of MPI ranks (default: %(default)s)")
    add("--repeats", type=_count, default=5, help="timings of adjointfem (default: %(default)s)")
    add("--peer-repeats", type=_count, default=1, help="timings of the peer (default: %(default)s)")
    add("--no-peer", action="store_true", help="run adjointfem alone, with no ratio to the peer")
    add("--quick", action="store_true", help="coarse workloads; only compare the sides' answers")
    add("--out", type=Path, default=ROOT / "out" / "bench", help="JSON folder (default: out/bench)")
    args = parser.parse_args()
    for workload in args.workloads:
        if workload not in REFERENCES:
            parser.error(f"unknown workload {workload!r}; choose from {known}")
    return args


def _counts(text: str) -> list[int]:
    return [_count(part) for part in text.split(",")]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
