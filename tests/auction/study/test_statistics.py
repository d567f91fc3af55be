import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.signal import lfilter

from auction.study.statistics import compare, half_width

TRIALS = 1000


def coverage(samples):
    return np.mean([abs(sample.mean()) <= half_width(sample) for sample in samples])


@pytest.mark.parametrize(("days", "memory"), [(14, 0), (30, 0.6), (365, 0), (365, 0.8)])
def test_intervals_cover_the_truth_when_days_depend_on_each_other(days, memory):
    shocks = np.random.default_rng(1).normal(size=(TRIALS, 1, days + 50))
    samples = lfilter([1], [1, -memory], shocks)[..., 50:]
    assert 0.91 < coverage(samples) < 0.975
    naive = np.abs(samples.mean(axis=2)) <= stats.t.ppf(0.975, days - 1) * stats.sem(samples, axis=2)
    assert naive.mean() < 0.75 or not memory


def test_intervals_cover_the_truth_when_a_seed_fixes_a_whole_run():
    rng = np.random.default_rng(2)
    assert coverage(rng.normal(size=(TRIALS, 4, 1)) + 0.3 * rng.normal(size=(TRIALS, 4, 30))) > 0.93


def test_more_seeds_do_not_hide_what_the_days_share():
    assert 0.91 < coverage(np.random.default_rng(3).normal(size=(TRIALS, 1, 30)).repeat(10, axis=1)) < 0.975


def test_seeds_of_one_day_get_students_interval():
    sample = np.array([1.0, 4, 2, 7])
    assert sample.mean() + half_width(sample[:, None]) == approx(
        stats.ttest_1samp(sample, 0).confidence_interval().high
    )


@pytest.mark.parametrize(
    ("welfare", "gap", "verdict"),
    [
        ([0, 0, 0, 0], 1, "same"),
        ([3, 3, 3, 3], 1, "higher"),
        ([-3, -3, -3, -3], 1, "lower"),
        ([3, 3, 3, 3], 2, "within_gap"),
        ([9, 5, -4, -8], 0, "unclear"),
        ([3, np.nan, np.nan, np.nan], 0, "one_sample"),
    ],
)
def test_verdicts(welfare, gap, verdict):
    index = pd.MultiIndex.from_product([[0, 1], [0], list("abcd")], names=["variant", "seed", "day"])
    rows = compare(pd.DataFrame({"welfare": [0, 0, 0, 0, *welfare], "gap": gap}, index, dtype=float))
    assert list(rows["verdict"][rows["metric"] == "welfare"]) == ["baseline", verdict]


def test_only_days_that_both_have_are_compared():
    index = pd.MultiIndex.from_tuples(
        [(0, 0, "a"), (0, 0, "b"), (1, 0, "b")], names=["variant", "seed", "day"]
    )
    row = compare(pd.DataFrame({"welfare": [100.0, 10, 11], "gap": 0.0}, index)).loc[1].iloc[0]
    assert [row["baseline_mean"], row["difference"], row["pairs"]] == [10, 1, 1]


def test_days_that_differ_in_no_slow_wave_get_the_ordinary_interval():
    # The variance of 1, 9, 1 is 64 / 3, and Student's t for 2 degrees of freedom is 4.303.
    assert half_width(np.array([[1.0, 9.0, 1.0]])) == pytest.approx(4.303 * 8 / 3, rel=1e-3)


def test_what_moves_between_the_two_parts_of_a_day_widens_no_interval():
    index = pd.MultiIndex.from_product([[0, 1], [0], list("abcd")], names=["variant", "seed", "day"])
    values = pd.DataFrame({"welfare": [0, 0, 0, 0, 90, 10, 10, -80], "gap": 0}, index, dtype=float)
    parts = dict(zip("abcd", [20 / 24, 1, 1, 4 / 24], strict=True))
    row = compare(values, {0: parts, 1: parts}).loc[1].iloc[0]
    assert list(row[["low", "difference", "high", "days_higher", "days_lower"]]) == approx([10, 10, 10, 3, 0])
