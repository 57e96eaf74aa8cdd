"""``adjointfem doctor``: find what would stop a run, and say the way out."""

import shlex
from collections import Counter
from collections.abc import Iterator

from ..errors import UsageError
from ..launch import Launch
from . import launchers, libraries, machine
from .findings import Finding, Verdict
from .probing import Prober


def run(launcher: str | None, timeout: float) -> int:
    if Launch.of_this_process().size > 1:
        raise UsageError("run `adjointfem doctor` without a launcher: it starts its own ranks.")
    verdicts: Counter[Verdict] = Counter()
    for finding in _examine(None if launcher is None else _words_of(launcher), Prober(timeout)):
        print(finding, flush=True)
        verdicts[finding.verdict] += 1
    faults, warnings = verdicts[Verdict.FAULT], verdicts[Verdict.WARNING]
    print(f"\n{_counted(faults, 'fault')}, {_counted(warnings, 'warning')}.")
    return 1 if faults else 0


def _examine(launcher: list[str] | None, prober: Prober) -> Iterator[Finding]:
    """A check is skipped if one that it rests on has failed, so that each fault is told once."""
    yield libraries.python()
    mpi = prober.ask("mpi")
    yield libraries.mpi(mpi)
    dolfinx = prober.ask("dolfinx") if mpi else None
    yield from libraries.dolfinx(dolfinx)
    yield from libraries.packages(prober.ask("packages"))

    yield (compiler := machine.compiler(prober))
    folder = dolfinx.facts["cache"] if dolfinx else machine.default_cache()
    yield (cache := machine.form_cache(folder))
    if dolfinx and Verdict.FAULT not in (compiler.verdict, cache.verdict):
        yield machine.trial(prober.ask("solve"))
    else:
        yield Finding.skipped("Trial")
    yield machine.threads()
    yield launchers.check(launcher, prober) if mpi else Finding.skipped("Launcher")


def _words_of(launcher: str) -> list[str]:
    try:
        if words := shlex.split(launcher):
            return words
    except ValueError:
        pass
    raise UsageError(f"--launcher needs a command, such as 'srun --mpi=pmi2', not {launcher!r}.")


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"
