import edfio
import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch

import pkpd
from eeg_features import extract
from eeg_features.errors import InputError
from studies.simulator import write_cohort
from studies.simulator.eeg import RATE, depth, record_eeg
from studies.simulator.gas import cycle_desflurane


def steady(ce, seconds=400):
    return record_eeg(np.zeros(1), np.array([depth(ce)]), round(seconds * RATE), np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(3))
def test_the_gas_cycles_between_the_limits_and_the_effect_site_follows(seed):
    course = cycle_desflurane(0.5, 90 * 60, np.random.default_rng(seed))
    assert (course.end_tidal.min(), course.end_tidal.max()) == pytest.approx((3.0, 9.6), abs=0.3)
    assert np.count_nonzero(np.diff(course.end_tidal > 8)) >= 8
    expected = pkpd.effect_site(course.time_s / 60, course.end_tidal, 0.5)
    np.testing.assert_allclose(course.effect_site, expected, atol=0.01)


def test_the_eeg_slows_with_depth_and_is_suppressed_only_at_the_deepest():
    measures = pd.DataFrame(
        [
            extract(steady(ce), RATE, measures=["apen", "sef95", "bsr"], band_pass=False).iloc[:, 1:4].mean()
            for ce in (0.0, 3.0, 6.0, 9.0, 14.0)
        ]
    )
    assert measures.apen.is_monotonic_decreasing
    assert measures.sef95.is_monotonic_decreasing
    assert measures.bsr[:4].max() < 1
    assert measures.bsr[4] > 30


def test_the_eeg_has_frontal_alpha_and_is_band_limited_and_quantised():
    eeg = steady(4.0)
    power = pd.Series(*welch(eeg, RATE, nperseg=125)[::-1])
    assert 9 <= power.loc[6:20].idxmax() <= 13
    assert power.loc[45:].sum() < 1e-4 * power.sum()
    np.testing.assert_allclose(eeg * 10, np.round(eeg * 10), atol=1e-9)


def test_a_seed_fixes_the_files_and_each_says_that_it_is_simulated(tmp_path):
    files = {}
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        write_cohort(tmp_path / name, seed=seed, patients=1, minutes=5)
        files[name] = {path.name: path.read_bytes() for path in (tmp_path / name).glob("[!.]*")}
    assert files["a"] == files["b"]
    assert files["a"]["patient01.edf"] != files["c"]["patient01.edf"]
    assert set(files["a"]) == {"cohort.csv", "truth.csv", "patient01.edf", "patient01.csv", "awake01.edf"}
    assert all(b"simulated" in content[:256] for content in files["a"].values())
    stored = edfio.read_edf(tmp_path / "a" / "patient01.edf").signals[0]
    np.testing.assert_allclose(stored.data, stored.digital / 10, atol=1e-9)


def test_a_negative_seed_is_named(tmp_path):
    with pytest.raises(InputError, match="seed"):
        write_cohort(tmp_path, seed=-1)
