"""A history's numbers come back exactly, and its labels are never formulas."""

import csv
import io
import unicodedata

import adjointfem as af
from adjointfem.io.results._labels import inert
from adjointfem.optimize.result import history_of
from mpi4py import MPI
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

HISTORY = history_of(
    [(0, 0, 1, -1 / 3, 2.0, 0.0, 0.0, 0.1, (1e-300, -4.0)), (1, 0, 3, -0.7, 1e-9, 0, 1, 2, (5, 6))],
    2,
)


def rows_of(path, delimiter=","):
    return list(csv.reader(io.StringIO(path.read_bytes().decode("utf-8-sig")), delimiter=delimiter))


@pytest.mark.parallel
def test_an_optimisations_history_under_the_users_labels(shared_path):
    path = shared_path / "new" / "history.csv"
    af.write_history(path, HISTORY, labels=["-lift", "mass [kg]", "Δp, peak"])
    assert path.read_bytes().decode() == (
        "\ufeffiteration,stage,evaluations,'-lift,optimality,violation,step,seconds,"
        'mass [kg],"Δp, peak"\n'
        "0,0,1,-0.3333333333333333,2.0,0.0,0.0,0.1,1e-300,-4.0\n"
        "1,0,3,-0.7,1e-09,0.0,1.0,2.0,5.0,6.0\n"
    )
    af.write_history(shared_path / "plain", HISTORY)
    table = np.genfromtxt(shared_path / "plain.csv", delimiter=",", names=True)
    assert_array_equal(table["value"], HISTORY.value)
    assert_array_equal(table["constraint_2"], [-4, 6])


@settings(max_examples=40)
@given(values=st.lists(st.floats(), min_size=1, max_size=6))
def test_every_float_comes_back(tmp_path, values):
    af.write_history(tmp_path / "a.csv", {"x": values})
    assert [float(x).hex() for (x,) in rows_of(tmp_path / "a.csv")[1:]] == [x.hex() for x in values]


def test_readings_can_be_read_as_measurements(tmp_path):
    readings = np.ma.array([1.234, 0, -5e-7], mask=[False, True, False])
    columns = {"time [s]": [0, 1, 2], "TC1 [°C]": readings, "on": [True, False, True]}
    af.write_history(tmp_path / "log.csv", columns)
    log = af.read_measurements(tmp_path / "log.csv")
    assert (log.names, log.units) == (("TC1", "on"), ("°C", ""))
    assert_array_equal(log.values, [[1.234, 1], [np.nan, 0], [-5e-7, 1]])


TRICKS = "=+-@\t\r\n \"',;|a1\xa0\u200b\u2028\u3000\ufeff\uff1d\uff0b\uff0d\uff20\uff1b\uff02\ufe66"


@settings(max_examples=100)
@given(labels=st.lists(st.text(TRICKS, max_size=5), min_size=1, max_size=2))
def test_no_cell_begins_as_a_formula_whatever_the_separator(tmp_path, labels):
    path = tmp_path / "a.csv"
    af.write_history(path, {f"{label}=x{i}": [-1.5] for i, label in enumerate(labels)})
    assert rows_of(path)[1:] == [["-1.5"] * len(labels)]
    line = unicodedata.normalize("NFKC", path.read_bytes().decode("utf-8-sig")).splitlines()[0]
    for separator in ",;\t|":
        parsed = next(csv.reader([line], delimiter=separator))
        for cell in [*parsed, *line.split(separator)]:
            assert not cell.lstrip(' "\u200b\ufeff').startswith(tuple("=+-@\t\r"))


@pytest.mark.parametrize("label", ["T - T0", "a=b+c", "dJ/dk; x@1", "'=kept'", "温度 (°C)"])
def test_a_harmless_label_is_left_alone(label):
    assert inert(label) == label


@pytest.mark.parallel
def test_bad_input_leaves_the_earlier_file(shared_path):
    path = shared_path / "a.csv"
    af.write_history(path, {"rank": [MPI.COMM_WORLD.rank]})
    for history, labels, error, cause in [
        ([1.0], None, TypeError, "history of minimize's result"),
        ({}, None, TypeError, "at least one column"),
        ({"a": [1]}, ["b"], TypeError, "keys are its labels"),
        (HISTORY, ["J"], ValueError, "list of 3"),
        (HISTORY, "abc", ValueError, "list of 3"),
        (HISTORY, ["step", "a", "b"], ValueError, "2 columns have the label 'step'"),
        ({1: [1]}, None, ValueError, "cannot label"),
        ({"a": ["=1+1"]}, None, ValueError, "one real number"),
        ({"a": [1j]}, None, ValueError, "one real number"),
        ({"a": [[1, 2]]}, None, ValueError, r"shape \(1, 2\)"),
        ({"a": [1], "b": [1, 2]}, None, ValueError, "'b' has 2 rows, but 'a' has 1"),
    ]:
        with pytest.raises(error, match=cause):
            af.write_history(path, history, labels=labels)
    assert path.read_text() == "rank\n0\n"


@pytest.mark.thorough
def test_a_title_is_not_typeset(tmp_path):
    af.plot_history(tmp_path / "a.png", HISTORY, title=r"from $5 \or to $6")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
