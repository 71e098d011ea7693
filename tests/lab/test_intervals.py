import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from papers.lab import intervals, undecided
from papers.lab.digits import supported
from papers.lab.intervals import Interval

SAMPLE = np.random.default_rng(0).exponential(size=40)


def test_mean_is_students_interval():
    found = intervals.mean(SAMPLE)
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_1samp(SAMPLE, 0).confidence_interval()
    )


@given(st.integers(intervals.FEWEST_TRIALS, 200), st.floats(0, 1))
def test_proportion_is_wilsons_interval(count, share):
    yes = round(share * count)
    found = intervals.proportion(np.arange(count) < yes)
    expected = stats.binomtest(yes, count).proportion_ci(method="wilson")
    assert (found.low, found.high) == pytest.approx(expected, abs=1e-12)


def test_median_agrees_with_the_quantile_test():
    found = intervals.median(SAMPLE)
    assert (found.low, found.high) == tuple(stats.quantile_test(SAMPLE).confidence_interval())


def test_a_ratio_keeps_its_pairs():
    found = intervals.ratio_of_means(2 * SAMPLE, SAMPLE)
    assert (found.low, found.high) == pytest.approx((2, 2))


def test_bootstrap_agrees_with_scipy():
    found = intervals.bootstrap(np.mean, SAMPLE)
    expected = stats.bootstrap([SAMPLE], np.mean, method="percentile", rng=0).confidence_interval
    assert (found.low, found.high) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("count", [0, 1, 4])
@pytest.mark.parametrize(
    "statistic",
    [
        intervals.mean,
        intervals.median,
        intervals.proportion,
        lambda sample: intervals.mean_within(sample, 0, 1),
        lambda sample: intervals.ratio_of_means(sample, sample),
        lambda sample: intervals.paired_ratio(sample, sample),
    ],
)
def test_an_empty_group_or_a_few_trials_decide_nothing(statistic, count):
    found = statistic(np.ones(count))
    assert {found.above(-1), found.below(2), found.within(-np.inf, np.inf)} == {None}
    assert str(found) == "undecided here"


def test_a_sentence_with_an_undecided_number_gives_way():
    known, unknown = Interval(0.5, 0.4, 0.6), intervals.UNMEASURED
    text = f"It is {known:.0%}. In Fig. 3 it is {unknown.short} times that.\n\nSo {unknown:.0%}."
    assert undecided.spoken(text).split("\n\n") == [
        f"It is 50%. The rest is undecided here: {undecided.REASON}.",
        f"This is undecided here: {undecided.REASON}.",
    ]


def test_a_failed_trial_cannot_be_dropped():
    with pytest.raises(ValueError, match="failed trial"):
        intervals.mean([1.0, np.nan])


def test_an_interval_answers_only_what_it_can():
    interval = Interval(1.0, 0.9, 1.1)
    assert [interval.above(level) for level in (0.8, 1.0, 1.2)] == [True, None, False]
    assert [interval.within(low, 2) for low in (0.8, 1.0, 1.2)] == [True, None, False]


def test_digits_follow_the_width():
    assert str(Interval(1.23456, 1.18, 1.29)) == "1.23 [1.18, 1.29]"
    assert str(Interval(1.0, 1 - 1e-9, 1.0)) == "1"
    assert Interval(1234.5, 700, 1800).short == "1200"


@given(st.floats(1e-6, 1e6), st.floats(1e-3, 0.9))
def test_rounding_moves_a_value_by_less_than_its_uncertainty(value, share):
    half = share * value
    shown = float(supported(value, value - half, value + half)[0])
    assert abs(shown - value) <= half / 5
