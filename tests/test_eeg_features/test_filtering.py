import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eeg_features import InputError, band_pass, moving_average
from eeg_features.smoothing import trailing_mean

TIME = np.arange(7500) / 125
SERIES = st.lists(st.floats(-100, 100) | st.just(np.nan), min_size=1, max_size=30)


def test_the_band_passes_without_delay_and_the_rest_is_stopped():
    wanted = np.sin(2 * np.pi * 10 * TIME)
    filtered = band_pass(wanted + 500 + 3 * TIME + np.sin(2 * np.pi * 50 * TIME), 125)
    assert filtered[1000:-1000] == pytest.approx(wanted[1000:-1000], abs=1e-3)


def test_a_gap_stays_as_wide_as_it_was():
    x = np.sin(np.stack([TIME, TIME]) * 60)
    x[0, [5, 7, 3000]] = np.nan
    assert np.array_equal(np.isnan(band_pass(x, 125)), np.isnan(x))


def test_a_band_above_half_the_rate_is_refused():
    with pytest.raises(InputError, match="below 25 Hz"):
        band_pass(TIME, 50)


@given(SERIES, st.sampled_from([1, 3, 7, 41]))
def test_moving_averages_equal_pandas(values, width):
    series = pd.Series(values)
    centred = series.rolling(width, center=True, min_periods=1).mean().where(series.notna())
    np.testing.assert_allclose(moving_average(values, width), centred, atol=1e-9)
    np.testing.assert_allclose(
        trailing_mean(series.to_numpy(), width), series.rolling(width, 1).mean(), atol=1e-9
    )


def test_an_even_width_cannot_be_centred():
    with pytest.raises(InputError, match="Use 5 or 7"):
        moving_average([1, 2, 3], 6)
