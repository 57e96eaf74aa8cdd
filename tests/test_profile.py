"""The report of where the time goes."""

import time

import adjointfem as af
import pytest
from heating import heat
from launch import output_of


def test_it_counts_each_sweeps_work_and_no_second_twice():
    case = heat(steps=5)
    case.J.hessian(1.0)
    case.k.x.array[:] *= 2
    start = time.perf_counter()
    with af.Profile() as whole:
        case.J()
        with af.Profile() as derivative:
            case.J.derivative()
        case.J.tlm(1.0)
    elapsed, sweeps = time.perf_counter() - start, ("forward", "tangent", "backward")
    case.J.derivative()
    assert [whole[sweep, "solves"].count for sweep in sweeps] == [5, 5, 5]
    assert [whole[sweep, "factorisation"].count for sweep in sweeps] == [1, 0, 0]
    assert [derivative[sweep, "solves"].count for sweep in sweeps] == [0, 0, 5]
    assert whole["forward", "compilation"].count == 0
    assert 0 < sum(map(whole.seconds, sweeps)) <= elapsed
    assert str(whole).splitlines()[4].split()[::2] == ["solves", "5", "5", "5"]
    with pytest.raises(KeyError, match="factorisation"):
        whole["forward", "factorization"]


def test_petscs_log_has_the_same_events():
    script = (
        "import adjointfem, heating; from petsc4py import PETSc; PETSc.Log.begin();"
        "heating.heat(steps=5).J.derivative(); PETSc.Log.view()"
    )
    log = output_of("-c", script, cwd="tests")
    counts = {
        line.split()[0]: line.split()[1] for line in log.splitlines() if line.startswith("af")
    }
    assert (counts["afBackwardSolves"], counts["afForwardFactorisation"]) == ("5", "1")
