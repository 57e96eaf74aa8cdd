"""The package as a whole: its imports, its layers and its manual."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from launch import ROOT, output_of, run_python

LAYERS = [
    "_arguments",
    "_errors",
    "_parallel",
    "_routes",
    "_machine",
    "_frozen",
    "_repr",
    "_native",
    "_profile",
    "_progress",
    "_arrays",
    "fusion",
    "schemes",
    "variables",
    "symbolic",
    "assembly",
    "terms",
    "conditions",
    "linalg",
    "solvers",
    "storage",
    "sweeps",
    "engine",
    "laws",
    "problems",
    "functionals",
    "spectral",
    "sensitivity",
    "ensembles",
    "physics",
    "multibody",
    "design",
    "transport",
    "optimize",
    "uncertainty",
    "pyadjoint",
    "io",
    "meshing",
    "inference",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            modules = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (".".join([*package, module]) for module in modules)


def test_a_package_imports_only_from_those_above_it():
    for path in (ROOT / "adjointfem").glob("*/**/*.py"):
        layer = path.relative_to(ROOT / "adjointfem").parts[0]
        for name in imports_of(path):
            if name.startswith("adjointfem."):
                assert LAYERS.index(name.split(".")[1]) <= LAYERS.index(layer), path
            elif layer == "schemes":
                assert name.split(".")[0] not in ("dolfinx", "ufl", "petsc4py", "mpi4py", "scipy")


def test_no_modules_import_each_other_in_a_circle():
    paths = [path for path in (ROOT / "adjointfem").rglob("*.py") if path.stem != "__init__"]
    graph = {".".join(p.relative_to(ROOT).with_suffix("").parts): set(imports_of(p)) for p in paths}
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)


def test_the_sweeps_know_no_forms():
    for path in (ROOT / "adjointfem" / "sweeps").glob("*.py"):
        names = [name.removeprefix("adjointfem.").split(".")[0] for name in imports_of(path)]
        assert not {"ufl", "dolfinx", "symbolic"}.intersection(names), path


def test_without_dolfinx_the_import_says_how_to_get_it():
    process = run_python("-c", "import sys; sys.modules['dolfinx'] = None; import adjointfem")
    assert 'pip install "adjointfem[dolfinx]"' in process.stderr


def test_a_mesh_that_is_dropped_by_an_exception_does_not_hang():
    script = """
import adjointfem as af
from dolfinx import fem, mesh
from mpi4py import MPI
def condition():
    rod = mesh.create_unit_interval(MPI.COMM_WORLD, 2)
    return af.DirichletBC(fem.functionspace(rod, ("P", 1)), 0, [0])
print(condition(), 1 / 0)
"""
    assert "ZeroDivisionError" in run_python("-c", script, timeout=120).stderr


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda p: p.name
)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch, capsys):
    """The README's runs in a new process, where the order of its imports matters."""
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    monkeypatch.chdir(tmp_path)
    if page == ROOT / "README.md":
        print(output_of("-c", code, cwd=tmp_path))
    else:
        exec(code, {"__name__": "__main__"})
    orders = re.findall(r"Taylor order (\S+)", capsys.readouterr().out)
    assert len(orders) == code.count("print(af.taylor_test(")
    assert all(float(order) > 1.9 for order in orders)


def test_importing_it_leaves_scipys_larger_parts_alone():
    """They take 20 MiB on each rank. ``import scipy`` finds them when they are first used."""
    loaded = output_of("-c", "import adjointfem, sys; print(*sys.modules)").split()
    assert "scipy.sparse" in loaded
    assert not {"scipy.interpolate", "scipy.optimize", "scipy.spatial", "scipy.stats"} & {*loaded}
