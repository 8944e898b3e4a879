import numpy as np
import pytest

from eeg_features import extract
from eeg_features.measures import MEASURES
from eeg_features.quality import assess

FAULTS = {
    "missing": lambda x: np.where(np.arange(1024) == 1020, np.nan, x),
    "flat": lambda x: np.where(np.arange(1024) > 700, 3.0, x),
    "clipped": lambda x: np.minimum(x, 25),
    "high-amplitude": lambda x: x + 1e5 * (np.arange(1024) == 1020),
}


def verdict(epoch, rate=125):
    return assess(epoch[None], rate, 300)[0]


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_and_does_not_reach_other_epochs(eeg, name):
    x = eeg()
    clean = extract(x, 125, smooth=1)
    x[5120:6144] = FAULTS[name](x[5120:6144])
    table, smoothed = extract(x, 125, smooth=1), extract(x, 125)
    assert table["quality"].tolist() == ["ok"] * 5 + [name] + ["ok"] * 8
    assert smoothed.iloc[5, 1:-1].isna().all()
    columns = ["apen", "sef95", "mef", "bis_like"]
    np.testing.assert_allclose(table.drop(5)[columns], clean.drop(5)[columns], rtol=0.05)
    assert smoothed["apen"][4] == pytest.approx(table["apen"][[1, 2, 3, 4, 6, 7]].mean())


@pytest.mark.parametrize("rate", [125, 500])
@pytest.mark.parametrize(("sd", "step"), [(0.3, 0.05), (1, 0.5), (1.5, 1), (20, 1), (20, 4)])
def test_suppression_and_coarse_steps_are_no_artefact(eeg, rate, sd, step):
    x = step * np.round(eeg(rate=rate, sd=sd) / step)
    assert set(assess(x.reshape(15, -1), rate, 300)) == {"ok"}


def test_the_crest_of_a_quantised_slow_wave_is_not_clipping():
    assert verdict(np.round(50 * np.sin(np.arange(1024) / 20))) == "ok"


def test_a_monitors_lead_check_is_flat(eeg):
    x = np.round(eeg())[:1024]
    x[300:900] = np.random.default_rng(0).choice([-1, 0, 0, 0, 1], 600)
    assert verdict(x) == "flat"


def test_drift_and_offset_are_no_artefact(eeg):
    assert verdict(eeg()[:1024] + 5000 + np.arange(1024)) == "ok"


@pytest.mark.parametrize(("value", "name"), [(0.0, "flat"), (np.nan, "missing"), (np.inf, "missing")])
def test_a_dead_channel_gives_no_numbers(value, name):
    table = extract(np.full(5000, value), 125, measures=MEASURES.keys())
    assert (table["quality"] == name).all()
    assert table.iloc[:, 1:-1].isna().all(axis=None)
