"""The compiled products of a table with long vectors."""

from adjointfem.sweeps import mixing
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize("has_compiler", [True, False])
@given(st.integers(1, 4), st.integers(0, 3), st.sampled_from([0.5, 0.999, 1]), st.integers(0, 99))
def test_they_equal_numpys(has_compiler, count, more, kept, seed):
    rng = np.random.default_rng(seed)
    entries = np.flatnonzero(rng.random(5000) < kept)
    weights = rng.uniform(-1, 1, (count, 2 + more)) * (rng.random((count, 2 + more)) < 0.5)
    rows, whole = rng.random((2 + more, len(entries))), rng.random((4, 5000))
    product, written, summed = weights @ rows, whole.copy(), rows.copy()
    with pytest.MonkeyPatch.context() as patch:
        if not has_compiler:
            patch.setattr(mixing, "_kernel", lambda: None)
        assert np.allclose(mixing.mixed(weights, rows[:2], rows[2:]), product, 0, 1e-14)
        mixing.put_mixed(written, entries, weights, rows[:2], rows[2:])
        mixing.add_mixed(summed, weights.T, whole, entries)
    assert np.allclose(summed, rows + weights.T @ whole[:count, entries], 0, 1e-14)
    whole[:count, entries] = product
    assert np.allclose(written, whole, 0, 1e-14)
