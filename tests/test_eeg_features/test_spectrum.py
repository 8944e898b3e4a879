import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import periodogram

from eeg_features import InputError, spectral_edge
from eeg_features.spectrum import Spectrum


def tone(hertz, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(1024) / 125)


@pytest.mark.parametrize("n", [255, 256])
def test_the_spectrum_is_scipys_periodogram(n):
    x = np.random.default_rng(0).normal(5, 1, n)
    _, density = periodogram(x, 125, "hann")
    assert Spectrum.of(x, 125).power == pytest.approx(density * 125 / n)


def test_power_is_summed_and_not_amplitude():
    x = tone(5, 5) + tone(20, 1)  # the fast tone has 17 % of the amplitude, and 4 % of the power
    assert spectral_edge(x, 125) == pytest.approx(5, abs=0.3)
    assert spectral_edge(x, 125, 0.98) == pytest.approx(20, abs=0.1)


def test_only_the_stated_band_counts():
    x = 1000 + tone(10) + tone(50, 10)
    assert spectral_edge(x, 125) == pytest.approx(10, abs=0.2)
    assert spectral_edge(x, 125, band=(0.5, 100)) == pytest.approx(50, abs=0.2)


@given(st.floats(2, 30))
def test_the_median_of_a_tone_is_found_between_bins(hertz):
    assert spectral_edge(tone(hertz), 125, 0.5) == pytest.approx(hertz, abs=0.01)  # a bin is 0.12 Hz


@given(st.floats(0.01, 1))
def test_the_edge_of_a_level_spectrum_is_linear_in_the_quantile(quantile):
    assert Spectrum(np.ones(513), 125 / 1024).edge(quantile, (0.5, 32)) == pytest.approx(
        0.5 + 31.5 * quantile
    )


def test_flat_and_missing_epochs_give_nan_alone():
    x = np.stack([np.full(1024, 0.1), tone(10), tone(10), tone(10)])
    x[1, 3], x[2, 3] = np.nan, np.inf
    assert np.isnan(spectral_edge(x, 125)).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("arguments", "band", "message"),
    [
        (([1, 2], 125), (0.5, 32), "too short"),
        ((tone(5), 0), (0.5, 32), "rate must be"),
        ((tone(5), 125, 95), (0.5, 32), "0.95 for SEF95"),
        ((tone(5), 125), (32, 1), "low and a higher"),
        ((tone(5), 125), (70, 90), "fewer than two bins"),
    ],
)
def test_mistakes_are_explained(arguments, band, message):
    with pytest.raises(InputError, match=message):
        spectral_edge(*arguments, band=band)
