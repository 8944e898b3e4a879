import math
import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eeg_features import InputError, approximate_entropy, permutation_entropy, sample_entropy

APPENDIX = [1, 2, 3, 1, 2, 4, 2, 1, 4, 3]


def matches(x, length, starts, tolerance):
    """For each start, how many starts match it, by comparing every pair."""
    close = np.abs(np.subtract.outer(x, x)) <= tolerance
    return np.all([close[k : k + starts, k : k + starts] for k in range(length)], axis=0).sum(1)


def by_every_pair(x, m, tolerance, definition="bruhn"):
    starts = len(x) - m
    longer = matches(x, m + 1, starts, tolerance)
    if definition == "bruhn":
        return -np.log(longer / matches(x, m, starts, tolerance)).mean()
    return np.log(matches(x, m, starts + 1, tolerance) / (starts + 1)).mean() - np.log(longer / starts).mean()


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_published_values():
    assert approximate_entropy(APPENDIX, 1, 0) == pytest.approx(0.7324081924, abs=1e-10)
    assert approximate_entropy(APPENDIX, 2, 0) == pytest.approx(0.1732867951, abs=1e-10)
    assert approximate_entropy([0, 0, 1] * 100) == 0
    assert approximate_entropy(noise(50, 1024)).mean() == pytest.approx(1.67, abs=0.01)


@pytest.mark.parametrize("n", [4, 63, 65, 1000, 1023, 1024, 1025, 2045, 2046])
@pytest.mark.parametrize("definition", ["bruhn", "pincus"])
def test_a_grid_equals_comparing_every_pair_on_quantised_data(n, definition):
    x, lengths, tolerances = np.round(4 * noise(n)), [3, 1], [0, 0.3]
    expected = [[by_every_pair(x, m, r * x.std(ddof=1), definition) for r in tolerances] for m in lengths]
    assert approximate_entropy(x, lengths, tolerances, definition=definition) == pytest.approx(
        np.array(expected), abs=1e-12
    )


@given(
    steps=st.lists(st.integers(-6, 6), min_size=6, max_size=150),
    unit=st.sampled_from([1, 0.1, 1e-7, 0.977]),
    offset=st.sampled_from([0, 1e6]),
    m=st.integers(1, 5),
    within=st.integers(0, 4),
    definition=st.sampled_from(["bruhn", "pincus"]),
)
def test_distances_of_exactly_the_tolerance_count_as_in_a_plain_loop(
    steps, unit, offset, m, within, definition
):
    x = np.array(steps) * unit + offset
    found = approximate_entropy(x, m, within * unit, absolute=True, definition=definition)
    assert found == pytest.approx(by_every_pair(x, m, within * unit, definition), abs=1e-12)
    assert found >= 0 or definition == "pincus"


def test_samples_that_differ_only_in_their_last_bits_are_told_apart():
    x = np.append(-5.0, 1 + np.random.default_rng(0).integers(0, 9, 300) * 2.0**-52)
    assert approximate_entropy(x, 2, 2.0**-52, absolute=True) == pytest.approx(
        by_every_pair(x, 2, 2.0**-52), abs=1e-12
    )


def test_templates_longer_than_a_word():
    x = np.sin(np.arange(1300) / 3) + 0.05 * noise(1300)
    assert approximate_entropy(x, 70, 0.25, absolute=True) == pytest.approx(
        by_every_pair(x, 70, 0.25), abs=1e-12
    )


def test_the_divisor_of_the_sd_can_be_n():
    x = noise(30)
    assert approximate_entropy(x, 1, 1, ddof=0) == pytest.approx(by_every_pair(x, 1, x.std()), abs=1e-12)
    assert approximate_entropy(x, 1, 1, ddof=0) != approximate_entropy(x, 1, 1)


def test_the_result_is_the_same_on_a_processor_without_vector_extensions(tmp_path):
    x = np.round(4 * noise(1500))
    np.save(tmp_path / "x.npy", x)
    script = "import sys, numpy, eeg_features as e; print(e.approximate_entropy(numpy.load(sys.argv[1])))"
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "x.npy"], env=environment)
    assert float(printed) == approximate_entropy(x)


def test_threads_change_nothing():
    x = noise(3, 200, 1024)
    together = approximate_entropy(x, threads=3)
    assert np.array_equal(together, approximate_entropy(x, threads=1))
    assert together[2, 199] == approximate_entropy(x[2, 199])


def test_every_kind_of_array_gives_the_same():
    x = np.round(10 * noise(200))
    read_only = np.broadcast_to(x, (1, 200))[0]
    kinds = [
        list(x),
        x.astype("i2"),
        x.astype("f4"),
        x.astype(">f8"),
        pd.Series(x),
        x.repeat(2)[::2],
        read_only,
    ]
    assert {approximate_entropy(kind) for kind in kinds} == {approximate_entropy(x)}
    assert approximate_entropy(np.asfortranarray([x, x]))[1] == approximate_entropy(x)


@pytest.mark.parametrize("measure", [approximate_entropy, sample_entropy, permutation_entropy])
def test_nan_spoils_only_its_epoch_and_flat_gives_plain_zero(measure):
    x = noise(4, 300)
    x[0, 7], x[1, 0], x[2] = np.nan, np.inf, 0.1
    values = measure(x)
    assert np.isnan(values[:2]).all()
    assert repr(float(values[2])) == "0.0"
    assert values[3] == measure(x[3])


def test_masked_samples_are_missing():
    assert math.isnan(approximate_entropy(np.ma.masked_equal(APPENDIX, 4)))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, 2], {}, "too short"),
        (3.0, {}, "too short"),
        (["a"] * 9, {}, "real numbers"),
        (np.ones(9, complex), {}, "real numbers"),
        (np.zeros(1_000_001), {}, "past the limit"),
        (APPENDIX, {"m": 0}, "m must be"),
        (APPENDIX, {"m": 1.5}, "m must be"),
        (APPENDIX, {"r": -1}, "r must be"),
        (APPENDIX, {"r": []}, "at least one"),
        (APPENDIX, {"definition": "pinkus"}, "Did you mean 'pincus'"),
    ],
)
def test_mistakes_are_explained(x, options, message):
    with pytest.raises(InputError, match=message):
        approximate_entropy(x, **options)


def test_sample_entropy_equals_comparing_every_pair():
    x = np.round(4 * noise(1100))
    shorter, longer = ((matches(x, length, 1098, 0.2 * x.std(ddof=1)) - 1).sum() for length in (2, 3))
    assert sample_entropy(x) == pytest.approx(math.log(shorter / longer), abs=1e-12)
    assert math.isnan(sample_entropy(noise(50), r=0))


@given(st.lists(st.integers(0, 5), min_size=12, max_size=60), st.integers(2, 4), st.integers(1, 3))
def test_permutation_entropy_equals_counting_patterns(x, order, delay):
    span = (order - 1) * delay + 1
    windows = [x[i : i + span : delay] for i in range(len(x) - span + 1)]
    shares = np.array(list(Counter(tuple(np.argsort(w, kind="stable")) for w in windows).values())) / len(
        windows
    )
    expected = -(shares * np.log(shares)).sum() / math.log(math.factorial(order))
    assert permutation_entropy(x, order, delay) == pytest.approx(expected, abs=1e-12)
