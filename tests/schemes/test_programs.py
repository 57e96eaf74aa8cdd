"""Programs on long vectors, against NumPy and SciPy."""

from adjointfem.fusion import running
from adjointfem.fusion.program import PARTIAL_SUMS, Program, combined, summed
from adjointfem.fusion.sliced import Sliced
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse


def example(size, count, density, seed):
    """A program with every kind of instruction, its arguments, and what it should write."""
    rng = np.random.default_rng(seed)
    x, weights = rng.normal(size=(count, size)), rng.normal(size=count)
    some = np.flatnonzero(rng.uniform(size=size) < max(density, 0.3))
    band = sparse.eye_array(size) + 0.5 * sparse.eye_array(size, k=min(size - 1, 1))
    matrix = sparse.csr_array(
        band + sparse.random_array((size, size), density=density / size, rng=rng)
    )
    program = Program()
    rows, results = program.argument(count, size), program.argument(3, size)
    [total] = program.argument(PARTIAL_SUMS)
    mixed = program.write(results[0], combined(weights, [*map(program.read, rows)]))
    product = program.product(Sliced(matrix), results[0])
    program.write(results[1], program.times(summed(product, mixed), program.read(rows[0])))
    program.write(results[2], program.product(Sliced(matrix[some]), rows[0]), some)
    program.add_dot(total, program.read(rows[0], some), program.read(results[0], some))

    first, last = weights @ x, np.zeros(size)
    last[some] = (matrix @ x[0])[some]
    return program, x, ([first, (matrix @ first + first) * x[0], last], x[0, some] @ first[some])


def results_of(program, x):
    program(x, rows := np.zeros((3, x.shape[1])), total := np.zeros(PARTIAL_SUMS))
    return rows, total.sum()


@settings(max_examples=60)
@given(
    st.integers(1, 700), st.integers(1, 11), st.sampled_from([0, 0.1, 0.97, 1]), st.integers(0, 99)
)
def test_a_program_gives_what_its_formulas_do(size, count, density, seed):
    program, x, expected = example(size, count, density, seed)
    for found, value in zip(results_of(program, x), expected, strict=True):
        np.testing.assert_allclose(found, value, atol=1e-11)


def test_a_costly_pass_is_compiled_and_keeps_every_bit(monkeypatch):
    monkeypatch.setattr(running, "_LOOPS", {})
    monkeypatch.setattr(running, "COSTLY", 60_000)
    program, x, _ = example(5003, 6, 0.97, 0)
    first = results_of(program, x)
    assert not running._LOOPS
    later = [results_of(program, x) for _ in range(8)][-1]
    assert len(running._LOOPS) >= 3
    assert all(running._LOOPS.values())
    assert np.array_equal(first[0], later[0])
    assert later[1] == pytest.approx(first[1], rel=1e-13)


def test_it_pauses_and_keeps_what_a_later_part_needs():
    program, x, out = Program(), np.arange(300.0), np.zeros(300)
    [given_row], [result] = program.argument(300), program.argument(300)
    answer, [answer_row] = program.own(300)
    square = program.times(program.read(given_row), program.read(given_row))
    program.pause("now")
    program.write(result, summed(square, program.read(answer_row)))
    for _ in program.run(x, out):
        answer[:] = -x
    assert np.array_equal(out, x * x - x)
