import numpy as np
import pandas as pd
import pytest

from eeg_features import (
    EegWarning,
    InputError,
    approximate_entropy,
    band_pass,
    epochs,
    extract,
    moving_average,
    spectral_edge,
)
from eeg_features.measures import MEASURES

PAPER = ["apen", "sef95", "mef"]


def test_the_defaults_are_the_papers(eeg):
    x = eeg()
    cut = band_pass(x[: 14 * 1024], 125).reshape(14, 1024)
    table = extract(x, 125)
    assert list(table) == ["time_s", "apen", "sef95", "mef", "bsr", "bis_like", "quality"]
    np.testing.assert_allclose(table["time_s"], 4.096 + 8.192 * np.arange(14))
    np.testing.assert_allclose(table["apen"], moving_average(approximate_entropy(cut, 2, 0.2), 7))
    np.testing.assert_allclose(table["mef"], moving_average(spectral_edge(cut, 125, 0.5), 7))
    assert (table["quality"] == "ok").all()


def test_without_the_filter_a_grid_sees_the_quantised_samples(eeg):
    x = np.round(eeg())
    table = extract(x, 125, measures="apen", m=[1, 2], r=[0, 0.2], band_pass=False, epoch=2.048, smooth=1)
    assert list(table)[1:-1] == ["apen_m1_r0", "apen_m1_r0.2", "apen_m2_r0", "apen_m2_r0.2"]
    expected = approximate_entropy(x[: 58 * 256].reshape(58, 256), [1, 2], [0, 0.2])
    assert np.array_equal(table.iloc[:, 1:-1], expected.reshape(58, 4))


@pytest.mark.parametrize("rate", [100, 128, 199.95, 512])
def test_neither_the_rate_nor_an_offset_changes_the_measures(eeg, rate):
    measures = [*PAPER, "alpha_power", "permutation_entropy"]
    other, usual = (
        extract(eeg(rate=rate) + 20_000, rate, measures=measures),
        extract(eeg(), 125, measures=measures),
    )
    pd.testing.assert_frame_equal(other, usual, rtol=0.02)


def test_blocks_leave_no_seams(eeg, monkeypatch):
    x = eeg(200)
    x[9000:9800] *= 0.05
    x[15_000] = np.nan
    whole = extract(x, 125, measures=MEASURES.keys())
    monkeypatch.setattr(epochs, "_BLOCK_SAMPLES", 9 * 1024)
    done = []
    pd.testing.assert_frame_equal(
        extract(x, 125, measures=MEASURES.keys(), progress=done.append), whole, atol=1e-6
    )
    assert done == [9 / 24, 18 / 24, 1]


def test_band_powers_and_their_ratio_on_known_tones():
    time = np.arange(256 * 30) / 256
    tones = {"delta": (2, 30), "theta": (6, 10), "alpha": (10, 20), "beta": (16, 10), "gamma": (43, 4)}
    x = sum(amplitude * np.sin(2 * np.pi * hertz * time) for hertz, amplitude in tones.values())
    row = extract(x, 256, measures=[*(f"{name}_power" for name in tones), "beta_ratio", "sef75"]).iloc[1]
    for name, (_, amplitude) in tones.items():
        assert row[f"{name}_power"] == pytest.approx(amplitude**2 / 2, rel=1e-3)
    assert row["beta_ratio"] == pytest.approx(np.log10(16 / 100), abs=1e-3)
    assert row["sef75"] == pytest.approx(10, abs=0.1)


def test_spectral_entropy_is_high_for_noise_and_low_for_a_tone():
    noise, tone = np.random.default_rng(0).normal(0, 20, 5000), 20 * np.sin(np.arange(5000) / 2)
    assert extract(noise, 125, measures="spectral_entropy")["spectral_entropy"].min() > 0.9
    assert extract(tone, 125, measures="spectral_entropy")["spectral_entropy"].max() < 0.2


@pytest.mark.parametrize(("quiet_seconds", "expected"), [(0.3, 0), (1.024, 25), (3.072, 75)])
def test_the_suppression_ratio_counts_quiet_stretches_of_half_a_second(quiet_seconds, expected):
    time = np.arange(20 * 1024) / 125
    x = np.where((time + 0.2) % 4.096 < quiet_seconds, 2, 30) * np.sin(2 * np.pi * 13 * time)
    row = extract(x, 125, measures=["bsr", "sef95", "sef95_compensated"]).iloc[10]
    assert row["quality"] == "ok"
    assert row["bsr"] == pytest.approx(expected, abs=1.5)
    assert row["sef95_compensated"] == pytest.approx(row["sef95"] * (1 - expected / 100), abs=0.3)


def test_bursts_do_not_ring_into_the_suppression(eeg):
    x = eeg(sd=50, slope=1.5) * (np.arange(15_000) % 512 >= 256) + eeg(sd=1, seed=1) + 1000
    assert extract(x, 125, measures="bsr")["bsr"].mean() == pytest.approx(50, abs=1)


def test_users_own_measures_get_filtered_epochs_and_cannot_spoil_others(eeg):
    def rms(epoch, rate):
        epoch **= 2
        return np.sqrt(epoch.mean())

    table = extract(
        eeg(rate=250) + 100, 250, measures=[rms, {"seconds": lambda x, rate: len(x) / rate}, "apen"]
    )
    assert table["rms"].mean() == pytest.approx(20, rel=0.1)
    np.testing.assert_allclose(table["seconds"], 8.192)
    assert table["apen"].equals(extract(eeg(rate=250) + 100, 250, measures="apen")["apen"])


@pytest.mark.parametrize(("factor", "remedy"), [(1e-6, "--unit V"), (1e-3, "--unit mV"), (100, "--scale")])
def test_an_implausible_amplitude_leaves_only_scale_free_measures(eeg, factor, remedy):
    x = eeg()
    x[5000] = 5000
    with pytest.warns(EegWarning, match=remedy):
        table = extract(x * factor, 125)
    assert table[["bsr", "bis_like"]].isna().all(axis=None)
    pd.testing.assert_frame_equal(table[[*PAPER, "quality"]], extract(x, 125)[[*PAPER, "quality"]])


def test_indices_are_empty_until_they_have_a_past(eeg):
    table = extract(eeg()[:400], 125, epoch=1, measures=["bis_like", "openibis", "apen"])
    assert table.notna().sum().tolist() == [3, 0, 0, 3, 3]


def test_a_measure_above_half_the_rate_is_left_empty(eeg):
    with pytest.warns(EegWarning, match="beta_ratio is left empty.*80 Hz"):
        table = extract(eeg(), 80, measures=["beta_ratio", "apen"])
    assert table["beta_ratio"].isna().all() and table["apen"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "apn"}, "Did you mean 'apen'"),
        ({"measures": []}, "at least one measure"),
        ({"measures": ["mef", "MEF"]}, "Two columns"),
        ({"measures": {"quality": len}}, "Two columns"),
        ({"measures": lambda x, rate: 1}, "no name"),
        ({"measures": {"own": lambda x, rate: x}}, "one number"),
        ({"smooth": 4}, "odd number"),
        ({"epoch": 1024}, "too short"),
        ({"epoch": 0.01}, "Lengthen"),
        ({"rate": 1}, "below 0.5 Hz"),
        ({"rate": np.nan}, "rate must be"),
        ({"rate": 1e9}, "past the limit"),
        ({"analysis_rate": 1e5}, "past the limit"),
        ({"band": (1e-9, 30)}, "Start it at 0"),
        ({"signal": np.ones((2, 5000))}, "one channel"),
        ({"signal": []}, "too short"),
    ],
)
def test_mistakes_are_explained(eeg, options, message):
    with pytest.raises(InputError, match=message):
        extract(**{"signal": eeg(20), "rate": 125} | options)
