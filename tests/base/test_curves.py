import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal, stats

from calib.base.curves import peaks, ranks, smoothed

WITH_TIES = st.lists(st.integers(0, 6), min_size=1, max_size=30).map(lambda values: np.array(values, dtype=float))


@given(WITH_TIES)
def test_ranks_are_scipys(values):
    assert ranks(values).tolist() == stats.rankdata(values).tolist()


@given(WITH_TIES, st.integers(0, 4))
def test_peaks_are_scipys(curve, least):
    places, shape = signal.find_peaks(curve, prominence=least)
    assert [one.tolist() for one in peaks(curve, least)] == [places.tolist(), shape["prominences"].tolist()]


@pytest.mark.parametrize(("shape", "sd"), [((80,), 1.7), ((80,), 40.0), ((9, 14), 0.9)])
def test_smoothing_is_scipys(shape, sd):
    values = np.random.default_rng(0).random(shape)
    assert smoothed(values, sd) == pytest.approx(ndimage.gaussian_filter(values, sd))
