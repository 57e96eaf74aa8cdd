"""Whether the libraries load, and are the ones that adjointfem needs."""

import platform
import sys
from collections.abc import Iterator
from importlib.metadata import version

from ..launch import as_typed
from .findings import Finding
from .probing import Answer

SUPPORTED_DOLFINX = "0.11"
_OPTIONAL = "pyadjoint-ad"


def python() -> Finding:
    where = f"on Python {platform.python_version()} ({sys.executable})"
    return Finding.ok("adjointfem", f"{version('adjointfem')}, {where}")


def mpi(answer: Answer) -> Finding:
    if answer:
        return Finding.ok("MPI", "{library}, by mpi4py {mpi4py}".format(**answer.facts))
    way_out = (
        _get_dolfinx()
        if "No module named" in answer.trouble
        else "Load the MPI that mpi4py was built for, and keep others out of LD_LIBRARY_PATH. If "
        "it hangs or names UCX, try UCX_TLS=self,sm,tcp."
    )
    return Finding.fault("MPI", f"does not load: {answer.trouble}", way_out)


def dolfinx(answer: Answer | None) -> Iterator[Finding]:
    if answer is None:
        yield Finding.skipped("DOLFINx")
        return
    if not answer:
        yield Finding.fault("DOLFINx", f"does not load: {answer.trouble}", _get_dolfinx())
        return
    facts = answer.facts
    fact = f"{facts['version']}, with {_listed(facts['parts'])}"
    if facts["version"].startswith(f"{SUPPORTED_DOLFINX}."):
        yield Finding.ok("DOLFINx", fact)
    else:
        yield Finding.fault("DOLFINx", f"{fact}, is not {SUPPORTED_DOLFINX}", _get_dolfinx())
    yield _petsc(facts["petsc"], facts["scalar"], facts["mumps"])
    if facts["slepc"]:
        yield Finding.ok("SLEPc", facts["slepc"])
    else:
        way_out = "Install slepc4py from where your PETSc came."
        yield Finding.warning("SLEPc", "does not load, and ModalProblem needs it", way_out)


def packages(answer: Answer) -> Iterator[Finding]:
    if not answer:
        way_out = "Install adjointfem again, in a new environment."
        yield Finding.fault("Packages", f"do not load: {answer.trouble}", way_out)
        return
    if versions := answer.facts["versions"]:
        yield Finding.ok("Packages", _listed(versions))
    for name, error in answer.facts["errors"].items():
        if name != _OPTIONAL:
            yield Finding.fault("Packages", f"{name} does not load: {error}", _pip(f"-U {name}"))


def _petsc(release: str, scalar: str, has_mumps: bool) -> Finding:
    fact = f"{release}, {'complex' if 'complex' in scalar else 'real'} ({scalar})"
    if not has_mumps:
        way_out = "Use a PETSc that has it (Spack: ^petsc+mumps). It is the default solver."
        return Finding.fault("PETSc", f"{fact}, without MUMPS", way_out)
    if scalar == "float64":
        return Finding.ok("PETSc", f"{fact}, with MUMPS")
    way_out = "Use the real build in double precision; a complex one is for complex_step alone."
    report = Finding.warning if scalar == "complex128" else Finding.fault
    return report("PETSc", f"{fact}, with MUMPS", way_out)


def _get_dolfinx() -> str:
    wheel = _pip(f'"dolfinx-solver-real=={SUPPORTED_DOLFINX}.*"')
    return (
        f"Install adjointfem beside DOLFINx {SUPPORTED_DOLFINX} from conda, Spack or Docker; or, "
        f"where there is no other PETSc: {wheel}"
    )


def _pip(arguments: str) -> str:
    return f"{as_typed(sys.executable)} -m pip install {arguments}"


def _listed(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {release}" for name, release in versions.items())
