"""Time adjointfem beside the peers that are installed, and check the answers of all.

The figure is the median wall time of one value and one derivative at a changed control, after a
first evaluation has compiled everything. Each side runs in a process of its own with one BLAS
thread; its memory is the sum of its ranks' resident peaks. The peers run on one rank. The exit
status is 1 if a side fails, an answer is wrong or a target is missed.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import picture
import report
from comparison import Comparison, title
from machine import describe_commit, describe_machine
from measurement import Measurement, pooled
from peer_install import install_peer
from process import ADJOINTFEM, PEER, ROOT, Settings, Tool, peers_in, run_side
from references import REFERENCES


def main() -> int:
    """Run the benchmarks and return the exit status."""
    args = _parse_arguments()
    peers = _installed(args)
    args.out.mkdir(parents=True, exist_ok=True)
    started = datetime.now(UTC)
    record: dict[str, object] = {
        "started": started.isoformat(timespec="seconds"),
        "commit": describe_commit(ROOT),
        "machine": describe_machine(),
    }
    workloads = dict.fromkeys(args.workloads or REFERENCES)
    if PEER in peers and any(PEER.name in REFERENCES[name].peers for name in workloads):
        install_peer(PEER.import_path)

    comparisons = [
        comparison for workload in workloads for comparison in _compare(workload, peers, args)
    ]
    record["comparisons"] = [report.as_json(each) for each in comparisons]
    path = args.out / f"{started:%Y%m%dT%H%M%SZ}.json"
    path.write_text(json.dumps(record, indent=2) + "\n")
    picture.draw(comparisons, path.with_suffix(".png"))

    print(f"\n{report.as_text(comparisons)}")
    print(f"\nWritten to {path}", flush=True)
    failures = [f"{each.title}: {line}" for each in comparisons for line in each.failures()]
    for failure in failures:
        print(f"FAILED {failure}", file=sys.stderr)
    return 1 if failures else 0


def _installed(args: argparse.Namespace) -> list[Tool]:
    peers = [] if args.no_peer else peers_in(args.firedrake.absolute(), args.devito.absolute())
    if unknown := set(args.without) - {name for r in REFERENCES.values() for name in r.peers}:
        raise SystemExit(f"There is no peer called {min(unknown)!r}.")
    peers = [peer for peer in peers if peer.name not in args.without]
    if missing := [peer.name for peer in peers if not peer.python.exists()]:
        print(f"Not installed: {', '.join(missing)}. make bench-peers installs them.", flush=True)
    return [peer for peer in peers if peer.name not in missing]


def _compare(workload: str, peers: list[Tool], args: argparse.Namespace) -> Iterator[Comparison]:
    """Ours take turns on each number of ranks, as a machine's speed drifts."""

    def measure(tool: Tool, ranks: int, repeats: int) -> Measurement | None:
        print(
            f"Running {title(workload, settings := Settings(ranks, args.quick))}: {tool.name}",
            flush=True,
        )
        return run_side(tool, workload, settings, repeats)

    runs: dict[int, list[Measurement | None]] = {ranks: [] for ranks in sorted(args.ranks)[::-1]}
    for ranks in [*runs] * (1 if args.quick else args.rounds):
        runs[ranks].append(measure(ADJOINTFEM, ranks, args.repeats))
    ours = {ranks: pooled(own) for ranks, own in runs.items()}
    for ranks, side in reversed(ours.items()):
        own = [peer for peer in peers if ranks == 1 and peer.name in REFERENCES[workload].peers]
        sides = {ADJOINTFEM.name: side} | {p.name: measure(p, 1, args.peer_repeats) for p in own}
        yield Comparison(
            workload, Settings(ranks, args.quick), sides, ours.get(1) if ranks > 1 else None
        )


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    known = ", ".join(REFERENCES)
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help=f"any of {known} (default: all)")
    add("--ranks", type=_counts, default="1,2", help="numbers of MPI ranks (default: %(default)s)")
    add("--repeats", type=_count, default=5, help="our timings in a process (default: 5)")
    add(
        "--rounds",
        type=_count,
        default=3,
        help="our processes, on each count of ranks (default: 3)",
    )
    add("--peer-repeats", type=_count, default=3, help="timings of a peer (default: %(default)s)")
    add("--no-peer", action="store_true", help="run adjointfem alone, with no ratio to a peer")
    add("--without", action="append", default=[], metavar="PEER", help="leave out a peer, by name")
    for name in ("firedrake", "devito"):
        python = ROOT / "build" / name / "bin" / "python"
        add(
            f"--{name}",
            type=Path,
            default=python,
            metavar="PYTHON",
            help="its Python (default: that of make bench-peers)",
        )
    add("--quick", action="store_true", help="coarse workloads; only compare the sides' answers")
    add(
        "--out",
        type=Path,
        default=ROOT / "out" / "bench",
        help="for the record (default: out/bench)",
    )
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
