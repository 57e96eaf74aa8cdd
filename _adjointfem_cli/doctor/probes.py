"""A script, run by the doctor: ``probes.py NAME`` prints what the function NAME returns."""

import json
import os
import sys
from importlib import import_module, metadata
from pathlib import Path
from tempfile import TemporaryDirectory

MARK = "adjointfem probe: "
_MODULES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "matplotlib": "matplotlib",
    "checkpoint-schedules": "checkpoint_schedules",
    "chaospy": "chaospy",
    "pyadjoint-ad": "pyadjoint",
}


def mpi() -> dict[str, object]:
    import mpi4py.MPI

    name, version = mpi4py.MPI.get_vendor()
    return {
        "library": f"{name} {'.'.join(map(str, version))}",
        "mpi4py": mpi4py.__version__,
        "rank": mpi4py.MPI.COMM_WORLD.rank,
        "size": mpi4py.MPI.COMM_WORLD.allreduce(1),
    }


def dolfinx() -> dict[str, object]:
    import mpi4py.MPI  # noqa: F401
    import dolfinx.jit
    import numpy as np
    from petsc4py import PETSc

    try:
        slepc = import_module("slepc4py.SLEPc").Sys.getVersion()
    except ImportError:
        slepc = ()
    return {
        "version": dolfinx.__version__,
        "parts": {
            name: import_module(name.lower()).__version__ for name in ("Basix", "FFCx", "UFL")
        },
        "cache": str(dolfinx.jit.get_options()["cache_dir"]),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "scalar": np.dtype(PETSc.ScalarType).name,
        "mumps": PETSc.Sys.hasExternalPackage("mumps"),
        "slepc": ".".join(map(str, slepc)),
    }


def packages() -> dict[str, object]:
    versions, errors = {}, {}
    for name, module in _MODULES.items():
        try:
            import_module(module)
            versions[name] = metadata.version(name)
        except Exception as error:
            errors[name] = str(error).strip().partition("\n")[0]
    return {"versions": versions, "errors": errors}


def solve() -> dict[str, object]:
    """Compile a form that cannot be in the cache yet, and then solve u = 2."""
    import adjointfem as af
    from mpi4py import MPI
    import ufl
    from dolfinx import fem, jit, mesh

    with TemporaryDirectory(dir=jit.get_options()["cache_dir"]) as scratch:
        fem.form(
            1 * ufl.dx(domain := mesh.create_unit_interval(MPI.COMM_SELF, 2)),
            jit_options={"cache_dir": Path(scratch)},
        )
    V = fem.functionspace(domain, ("Lagrange", 1))
    u = af.State(V)
    af.SteadyProblem(ufl.inner(u - 2, ufl.TestFunction(V)) * ufl.dx, u).solve()
    return {"error": float(abs(u.x.array - 2).max())}


if __name__ == "__main__":
    # In one write, so that two ranks' lines do not mingle.
    os.write(sys.stdout.fileno(), f"{MARK}{json.dumps(globals()[sys.argv[1]]())}\n".encode())
