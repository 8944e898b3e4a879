import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from eeg_features import EegWarning, band_pass, extract
from eeg_features.indices.openibis import _sawtooth_starts, mix, openibis


def check_signal(p, rate=128):
    j = np.arange(1.0, 121)[:, None]
    return (200 * j**-p * np.sin(2 * np.pi * 0.41 * j * np.arange(60 * rate) / rate + j**2)).sum(0)


@pytest.mark.parametrize(
    ("components", "index"),
    [
        ((0, 0, 0, 0), 97.9395),
        ((-13.9, -24, 0, 0), 73.9),
        ((-20, -30, 5, 0), 43.108),
        ((-25, -40, 2.5, 0), 27.248),
        ((-25, -40, 2.5, 30), 31.124),
        ((-30, -65, 10, 0), 0),
        ((0, 0, 0, 80), 10),
    ],
)
def test_the_mixers_check_values(components, index):
    assert mix(*np.array(components, float)) == pytest.approx(index, abs=1e-4)


@pytest.mark.parametrize(("p", "index"), [(0.5, 97.0031), (1, 72.5146), (1.25, 39.8503), (1.5, 17.3519)])
def test_the_check_values_from_end_to_end(p, index):
    values = openibis(check_signal(p))
    assert len(values) == 108
    assert np.isnan(values[:3]).all()
    assert values[99] == pytest.approx(index, abs=1e-4)


@pytest.mark.parametrize(("rate", "tolerance"), [(128, 1e-4), (250, 0.05)])
def test_extract_gives_the_latest_value_at_each_epochs_centre(rate, tolerance):
    table = extract(check_signal(1.25, rate), rate, measures="openibis", epoch=10, max_amplitude=1000)
    steps = (2 * (table["time_s"][1:] - 4.25)).astype(int)
    np.testing.assert_allclose(table["openibis"][1:], openibis(check_signal(1.25))[steps - 1], atol=tolerance)


def test_suppression_reads_zero_and_not_nan():
    assert (openibis(np.random.default_rng(0).normal(0, 1, 5000)) == 0).all()


def test_sawtooths_are_found_by_correlation():
    x = np.random.default_rng(0).normal(0, 2, 600)
    x[200:205] += [10, 20, 30, 40, 50]
    x[400:405] -= [50, 40, 30, 20, 10]
    template = np.append(np.zeros(59), [1, 2, 3, 4, 5])
    expected = [
        y.var() > 10 and max(np.corrcoef(y, [template, template[::-1]])[0, 1:] ** 2) > 0.63
        for y in sliding_window_view(x, 64)
    ]
    assert expected[141] and expected[400]
    assert _sawtooth_starts(x).tolist() == expected


def test_a_warning_says_when_its_band_is_missing_or_noise(eeg):
    with pytest.warns(EegWarning, match="30-47 Hz band is missing"):
        extract(band_pass(eeg(), 125), 125, measures="openibis")
    with pytest.warns(EegWarning, match="only noise"):
        extract(eeg() + np.random.default_rng(0).normal(0, 8, 15_000), 125, measures="openibis")
