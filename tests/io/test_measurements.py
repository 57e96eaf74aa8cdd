"""A CSV file gives the clean file's result, or an error that names the line and the cause."""

import codecs
from time import perf_counter

import adjointfem as af
from adjointfem.io.measurements import _layout, _numbers, _spelling, _text
from mpi4py import MPI
import numpy as np
import pytest
from dolfinx.mesh import create_unit_interval
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

CLEAN = "time [s],A [°C],B [°C]\n0,20.5,-3\n0.5,,1250.25\n2,21.125,0.004\n"
VALUES = [[20.5, -3], [np.nan, 1250.25], [21.125, 0.004]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)

SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16, unmarked": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": f"Prüfstand Süd\n{EUROPEAN}".encode("cp1252"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands": EUROPEAN.replace("1250", "1.250"),
    "thousands by spaces": EUROPEAN.replace("1250", "1\xa0250"),
    "separator line": f"sep=;\n{EUROPEAN}",
    "titles": f'"Run 3" oven, door shut\nTime,9:30\nRate,10\n\n{CLEAN}',
    "row of units": f"Time,A,B\n(s),°C,[°C]\n{BODY}",
    "dashes for units": f"{HEADER}s,-,-\n{BODY}",
    "wrapped headings": f'"time\n(s)","A\n(°C)","B\n(°C)"\n{BODY}',
    "NumPy's header": f"# {CLEAN}",
    "blank rows and comments": CLEAN.replace("\n", "\n\n,,\n# door opened\n"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing separators": HEADER + BODY.replace("\n", ",\n"),
    "remarks": HEADER.replace("\n", ",Remarks\n") + BODY.replace("\n", ",fine\n"),
    "words for a gap": CLEAN.replace(",,", ",#N/A,"),
    "minus sign and exponent": CLEAN.replace("-3", "\N{MINUS SIGN}0.3E+1"),
    "full-width digits": CLEAN.replace("20.5", "\uff12\uff10\uff0e\uff15"),
    "unsorted": HEADER + "".join(reversed(ROWS)),
    "pandas' index": "".join(
        f"{i},{line}" for i, line in zip(["", 0, 1, 2], [HEADER, *ROWS], strict=True)
    ),
    "spaces between": CLEAN.replace(",,", ",nan,").replace(",", "   "),
    "NumPy's header over spaces": "# " + HEADER + BODY.replace(",,", ",nan,").replace(",", " "),
    "rows of codes": f"time,A,B\ns,°C,°C\n,Avg,Smp\n{BODY}",
    "units under codes": f"time,A,B\nAI0,AI1,AI2\n(s),(°C),(°C)\n{BODY}",
    "a remark on one row": HEADER.replace("\n", ",Comment\n") + BODY.replace("25\n", "25,hot\n"),
    "header again": f"{HEADER}{ROWS[0]}\nData Acquisition\n{HEADER}{ROWS[1]}{ROWS[2]}",
    "times last": "A [°C],B [°C],t [s]\n20.5,-3,0\n,1250.25,0.5\n21.125,0.004,2",
}
REFUSED = [
    ("", "it is empty"),
    ("Run 3\nno readings\n", "no header; line 1 is 'Run 3'"),
    (HEADER, "no rows of numbers below the header on line 1"),
    (b"PK\x03\x04...", "workbook"),
    (CLEAN + "3,\0\0", "line 5 holds binary data"),
    (CLEAN.encode("utf-16")[:-1], "line 4 is not valid utf-16"),
    ("time,Печь\n0,1\n".encode("cp1251"), "line 1: .* code page"),
    (CLEAN.replace("20.5", "20,5"), "line 2 has 4 cells, but line 1 has 3. Numbers with commas"),
    (CLEAN + "3,22,5,\n", "line 5 has 4 cells"),
    (CLEAN + "3,22", "line 5 has 2 cells and is not ended"),
    (CLEAN.replace("20.5", '"20.5'), "line 2 is not valid CSV"),
    (CLEAN.replace("20.5", "OPEN"), "line 2: 'OPEN' under 'A .*' is not a number"),
    (CLEAN.replace("20.5", "1e999"), "line 2: '1e999' .* not a number"),
    (CLEAN.replace("20.5", "2_0"), "line 2: '2_0' .* not a number"),
    (CLEAN.replace("20.5", "10²"), "line 2: '10²' .* not a number"),
    (CLEAN.replace("20.5", "2-5"), "line 2: '2-5' .* not a number"),
    (CLEAN.replace("20.5", "inf"), "line 2: 'inf' .* not finite"),
    (CLEAN.replace("20.5", "#DIV/0!"), "line 2: '#DIV/0!' .* spreadsheet's formula"),
    (CLEAN.replace("-3", "(3)"), "line 2: .* minus sign before it"),
    (CLEAN.replace("-3", "3-"), "line 2: .* minus sign before it"),
    (CLEAN + "End of run\n", "line 5 has 1 cell, .* begin a remark with '# '"),
    (f"{HEADER}s,-,-\n", "no rows of numbers"),
    (CLEAN + "Mean,20.8,415\n", "line 5: 'Mean'"),
    (CLEAN + CLEAN, "line 5 repeats the header, and the times then begin again"),
    (f"{HEADER}min,,\n{BODY}", "line 2: 'min' .* neither that unit nor a number"),
    (EUROPEAN.replace("0,004", "0.004"), 'line 4: .* decimal mark in this file is ","'),
    (EUROPEAN.replace("21,125", "21.125"), "line 4: '21.125' .* or a thousands separator"),
    ("time;A\n0;1,234\n1;5\n", "line 2: '1,234' .* or a thousands separator"),
    (CLEAN + ",1,2\n", "line 5 has no time"),
    (CLEAN + "0.50,1,2\n", "lines 3 and 5 both have the time 0.5"),
    ("time,,B\n0,1,2\n", "line 2 has '1' in column 2, which has no name"),
    ("x,T\n0,1\n", "line 1: 'T' may be a time or a temperature"),
    ("time,A\n0,\n1,nan\n", "all readings below line 1 are missing"),
]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", SAME)
def test_a_file_as_people_save_it_equals_the_clean_one(form, saved):
    log = af.read_measurements(saved(SAME[form]))
    assert (log.names, log.time_unit, log.units) == (("A", "B"), "s", ("°C", "°C"))
    assert_array_equal(log.times, [0, 0.5, 2])
    assert_array_equal(log.values, VALUES)


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_doubtful_file_is_refused_with_its_line(content, cause, saved):
    with pytest.raises(ValueError, match=f"table.csv: .*{cause}"):
        af.read_measurements(saved(content))


def test_names_pick_and_order_columns_whatever_their_case(saved):
    log = af.read_measurements(saved("Date,TIME,tc1,Tc2\n1.2.2020,0,1,2\n"), ["TC2", "TC1"])
    assert (log.names, log.values.tolist()) == (("TC2", "TC1"), [[2, 1]])
    with pytest.raises(ValueError, match="no column named 'C', only 'time', 'A', 'B'"):
        af.read_measurements(saved(CLEAN), ["C"])
    with pytest.raises(TypeError, match="lists of strings"):
        af.read_measurements(saved(CLEAN), "AB")


def test_a_capital_t_beside_a_small_one_is_a_sensor(saved):
    log = af.read_measurements(saved("T,t\n20,1\n"))
    assert (log.names, log.times.tolist(), log.values.tolist()) == (("T",), [1], [[20]])


def test_options_settle_what_the_file_leaves_open(saved):
    path = saved("Время;Печь\n0;1,234\n1;-9999\n2;обрыв\n3;-9999\n".encode("cp1251"))
    options = {"time": "время", "encoding": "cp1251", "missing": ["-9999", "Обрыв"]}
    for decimal, first in ((",", 1.234), (".", 1234)):
        log = af.read_measurements(path, decimal=decimal, **options)
        assert log.names == ("Печь",)
        assert_array_equal(log.values[:, 0], [first, np.nan, np.nan, np.nan])
    assert np.isnan(af.read_measurements(saved(CLEAN), missing="-3.00").values[0, 1])
    with pytest.raises(ValueError, match="'klingon' is no text encoding"):
        af.read_measurements(path, encoding="klingon")


def test_a_file_past_a_limit_is_refused_quickly(saved):
    def refused(path, cause):
        start = perf_counter()
        with pytest.raises(ValueError, match=cause):
            af.read_measurements(path)
        assert perf_counter() - start < 5

    with (path := saved(CLEAN)).open("r+b") as file:
        file.truncate(_text.MAX_BYTES + 1)
    refused(path, "larger than 1 GB")
    refused(saved(CLEAN + "\n" * _text.MAX_LINES), "more than 20,000,000 lines")
    refused(saved(CLEAN + "1," * 500_001 + "\n"), "line 5 has more than 1,000,000 characters")
    refused(saved("time" + ",A" * 10_000), "more than 10,000 columns")


def test_a_file_at_a_limit_is_read(saved, monkeypatch):
    limits = [
        (_text, "MAX_BYTES", len(CLEAN.encode()), "larger than"),
        (_text, "MAX_LINES", 4, "more than 3 lines"),
        (_text, "MAX_LINE_LENGTH", len(HEADER) - 1, "line 1 has more than 21 characters"),
        (_layout, "MAX_COLUMNS", 3, "more than 2 columns"),
        (_layout, "MAX_CELLS", 12, "more than 11 cells"),
    ]
    for module, name, size, cause in limits:
        monkeypatch.setattr(module, name, size - 1)
        with pytest.raises(ValueError, match=cause):
            af.read_measurements(saved(CLEAN))
        monkeypatch.setattr(module, name, size)
        assert_array_equal(af.read_measurements(saved(CLEAN)).values, VALUES)


def test_the_end_of_a_long_file_counts_as_much_as_its_start(saved, monkeypatch):
    monkeypatch.setattr(_numbers, "_BATCH_CELLS", 30)
    start = "time;A;B\n" + "".join(f"{time};1,250;\n" for time in range(100))
    with pytest.raises(ValueError, match=r"line 2: '1,250' .* thousands separator"):
        af.read_measurements(saved(start))
    log = af.read_measurements(saved(f"{start}-1;0,5;7\n"))
    assert_array_equal(log.values, [[0.5, 7]] + [[1.25, np.nan]] * 100)
    with pytest.raises(ValueError, match=r"line 2: '1,250' .* thousands separator"):
        af.read_measurements(saved(f"{start}-1;0.5;7\n"))
    log = af.read_measurements(saved(f'{start}-1;"0,5";7\n'))
    assert_array_equal(log.values, [[0.5, 7]] + [[1.25, np.nan]] * 100)
    with pytest.raises(ValueError, match="line 103: '1e' "):
        af.read_measurements(saved(f"{start}-1;0,5;7\n-2;1e;7\n"))


@settings(max_examples=150)
@given(cell=st.text("0159+-.,eE_ n", min_size=1, max_size=6), mark=st.sampled_from(".,"))
def test_the_quick_way_to_a_number_agrees_with_the_careful_one(cell, mark):
    assert _spelling.plain_values([cell], mark, ()) in (None, [_spelling.value_of(cell, mark)])


CELLS = st.sampled_from(
    ["", "", "1", " 2", "-3e1", "0.5", "7,5", "NaN", "+nan", "na", "-", "1e999"]
)


@settings(max_examples=100)
@given(
    rows=st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=2),
    delimiter=st.sampled_from(",;\t"),
)
def test_the_quick_way_through_a_file_agrees_with_the_careful_one(saved, rows, delimiter):
    def outcome():
        try:
            log = af.read_measurements(path, missing="2")
        except ValueError as error:
            return str(error)
        return repr((log.times, log.values))

    path = saved("\n".join(map(delimiter.join, [["A", "time"], ["4", "1"], *rows])))
    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_numbers, "read_plain", lambda *_: None)
        assert quick == outcome()


@settings(max_examples=60)
@given(
    rows=st.dictionaries(
        st.floats(-1e9, 1e9), st.tuples(*[st.floats(allow_infinity=False)] * 2), max_size=5
    ),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_numbers_come_back_exactly(tmp_path, rows, style, encoding, newline):
    table = np.array([[2e9, 0.5, 1], *([time, *values] for time, values in rows.items())])
    lines = [HEADER.strip(), *(",".join(map(repr, row)) for row in table.tolist())]
    text = newline.join(lines).translate(str.maketrans(",.", style))
    (tmp_path / "any.csv").write_bytes(text.encode(encoding))
    log = af.read_measurements(tmp_path / "any.csv")
    assert_array_equal(np.column_stack([log.times, log.values]), table[np.argsort(table[:, 0])])


@pytest.mark.parametrize(
    "content",
    [
        "name,x [mm],y [mm]\nA,1.5,2\n102,3,-4\n",
        "Rig 2\nY;Sensor;X;Type\nmm;;mm;\n2;A;1,5;K\n\n-4;102;3;J\n".encode("utf-16"),
    ],
)
def test_positions_are_read_by_their_columns_names(content, saved):
    positions = af.read_sensor_positions(saved(content))
    assert (positions.names, positions.units) == (("A", "102"), ("mm", "mm"))
    assert positions.points.tolist() == [[1.5, 2], [3, -4]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,x\nA,1\na,2\n", "lines 2 and 3 both place 'a'"),
        ("name,x,y\nA,1,\n", "line 2 needs a name, and a number for each axis"),
        ("name,x,y\nA,left,top\nB,1,2\n", "line 2: 'left' under 'x' is not a number"),
        ("name,x\nA,1\nB,2\nTotal,3\n", "line 4: 'Total' looks like a sum"),
        ("name,x,z\nA,1,2\n", "no column named 'y'"),
    ],
)
def test_doubtful_positions_are_refused(content, cause, saved):
    with pytest.raises(ValueError, match=cause):
        af.read_sensor_positions(saved(content))


@pytest.mark.parallel
def test_every_rank_gets_what_rank_0_reads(shared_path):
    comm = MPI.COMM_WORLD
    good, bad = (shared_path / f"{name}{comm.rank}.csv" for name in ("good", "bad"))
    if comm.rank == 0:
        good.write_bytes(CLEAN.encode())
        bad.write_bytes(f"{CLEAN}3,x,1\n".encode())
    series = af.read_measurements(good).series(create_unit_interval(comm, 8))
    assert_array_equal(series.times, [0, 0.5, 2])
    assert_array_equal(series.values, VALUES)
    with pytest.raises(ValueError, match="line 5: 'x'"):
        af.read_measurements(bad)
    with pytest.raises(FileNotFoundError, match="no file at"):
        af.read_measurements(shared_path / "absent.csv")
