"""What needs a process of its own: imports, and dolfinx-adjoint, which patches global tables."""

import re
import sys
from pathlib import Path

import pytest
from launch import ROOT, output_of

sys.path.append(str(ROOT / "benchmarks"))

from peer_install import install_peer

IMPORTS = """
import sys
import adjointfem
assert "pyadjoint" not in sys.modules

def refusal():
    try:
        import adjointfem.pyadjoint
    except ImportError as error:
        del sys.modules["pyadjoint"]
        return error

sys.modules["pyadjoint"] = None
print(refusal())
sys.path.insert(0, sys.argv[1])
print(refusal())
del sys.path[0]

import pyadjoint
types = dict(pyadjoint.overloaded_type._overloaded_types)
import adjointfem.pyadjoint
assert pyadjoint.overloaded_type._overloaded_types == types
assert pyadjoint.get_working_tape() is None and not pyadjoint.annotate_tape()
assert "dolfinx_adjoint" not in sys.modules
"""


@pytest.fixture(scope="session")
def preamble():
    """Code that makes the pinned dolfinx-adjoint importable. h5py has to load before DOLFINx."""
    folder = ROOT / "build" / "peer"
    install_peer(folder)
    return f"import sys; sys.path.append({str(folder)!r}); import h5py\n"


def test_the_import_changes_nothing_and_names_the_right_distribution(tmp_path):
    (tmp_path / "pyadjoint").mkdir()
    (tmp_path / "pyadjoint" / "__init__.py").write_text("def calculate_adjoint_source(): ...")
    missing, unrelated = output_of("-c", IMPORTS, tmp_path).splitlines()
    assert 'pip install "adjointfem[pyadjoint]"' in missing
    assert "unrelated" not in missing
    assert "unrelated seismology software: pip uninstall pyadjoint" in unrelated


@pytest.mark.parametrize(
    ("ranks", "marks"),
    [
        (1, "not thorough"),
        pytest.param(2, "parallel", marks=pytest.mark.launches),
        pytest.param(1, "thorough", marks=pytest.mark.thorough),
        pytest.param(2, "not parallel", marks=[pytest.mark.thorough, pytest.mark.launches]),
        pytest.param(3, "", marks=[pytest.mark.thorough, pytest.mark.launches]),
    ],
)
def test_beside_dolfinx_adjoint(preamble, ranks, marks):
    code = preamble + "import pytest; sys.exit(pytest.main())"
    tests = Path(__file__).with_name("beside_dolfinx_adjoint.py")
    output = output_of("-c", code, tests, "-q", "-m", marks, "-p", "no:cacheprovider", ranks=ranks)
    assert len(re.findall(r"\d+ passed", output)) == ranks


@pytest.mark.thorough
@pytest.mark.launches
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_slower_cases_on_ranks(ranks):
    """Those marked parallel run there anyway."""
    files = [Path(__file__).with_name(f"test_{n}.py") for n in ("as_pyadjoint", "record_floats")]
    options = ["-q", "-m", "not parallel", "-p", "no:cacheprovider"]
    output = output_of("-m", "pytest", *files, *options, ranks=ranks)
    assert len(re.findall(r"\d+ passed", output)) == ranks
