from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from eeg_features.errors import InputError
from studies import wilcoxon


@given(st.lists(st.integers(-4, 4), min_size=1, max_size=9).map(np.array))
def test_p_equals_a_count_of_all_signs_with_ties_and_zeros(steps):
    base = np.linspace(0.5, 0.9, len(steps))
    test = wilcoxon({"a": base + steps / 100, "b": base}, reference="a")
    nonzero = steps[steps != 0]
    ranks = stats.rankdata(np.abs(nonzero))
    sums = np.array([ranks @ signs for signs in product((-1, 1), repeat=len(ranks))])
    assert test.p.item() == pytest.approx(np.mean(np.abs(sums) >= abs(ranks @ np.sign(nonzero))))


@pytest.mark.parametrize(("n", "method"), [(12, "exact"), (40, "exact"), (500, "asymptotic")])
def test_agrees_with_scipy(n, method):
    a, b = np.random.default_rng(n).normal(size=(2, n))
    test, expected = (
        wilcoxon({"a": a + 0.2, "b": b}, reference="a"),
        stats.wilcoxon(a + 0.2, b, method=method),
    )
    assert (test.statistic.item(), test.p.item()) == pytest.approx((expected.statistic, expected.pvalue))


def test_holm_counts_only_the_comparisons_that_could_be_made():
    a = np.arange(1.0, 7)
    scores = {"a": a, "all_lower": 0 * a, "one_higher": [2.5, 0, 0, 0, 0, 0], "absent": np.nan * a}
    tests = wilcoxon(scores, reference="a")
    assert list(tests.n) == [6, 6, 0]
    np.testing.assert_allclose(tests.p, [2 / 64, 4 / 64, np.nan])
    np.testing.assert_allclose(tests.p_holm, [4 / 64, 4 / 64, np.nan])


def test_an_unknown_reference_is_named():
    with pytest.raises(InputError, match="Did you mean 'apen'"):
        wilcoxon({"apen": [1], "mef": [2]}, reference="ApEn")
