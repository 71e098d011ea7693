"""What the plots and the claims both measure in the trials."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from papers.arrays import Mask, Matrix, Vector
from papers.lab import intervals, undecided
from papers.lab.intervals import UNMEASURED, Interval
from papers.studies.composed_error.experiments import KINDS, misjudged_case
from papers.studies.composed_error.forms import LNRT, PERCENTAGE

# The tables show leads of 0.6 and 0.8; a lead counts from this size on.
MARGIN = 0.05
# The factor of misjudgement that the text quotes.
TYPICAL = 2.0
# Readings that all but only check each other tie, up to the curvature of h.
TIE_TOLERANCE = 0.01
# A test that keeps its level does so at any rate, and not at one by accident.
LOOSER_RATES = (0.2, 0.5)
LEVEL_TOLERANCE = 1.5
# With a larger share of failed fits, a score would measure the solver and not the test.
MOST_FAILED = 0.1
# Of each printed table.
ROWS = 10


def select(trials: pd.DataFrame, form: str, case: str = "proportional") -> pd.DataFrame:
    return trials[(trials["method"] == form) & (trials["case"] == case)]


def if_solved(measured: Interval, *trials: pd.DataFrame) -> Interval:
    return measured if all(rows["failed"].mean() <= MOST_FAILED for rows in trials) else UNMEASURED


def visible_share(innovation: Vector) -> Vector:
    r"""Return :math:`\sqrt{1 - K_{ii}}`, the normalized residual of an error of one σ."""
    return np.sin(np.arctan(innovation))


def row_leads(
    chances: pd.DataFrame, forms: Sequence[str] = (PERCENTAGE,)
) -> dict[tuple[str, str, float], Interval]:
    """Return how many more rows than LNRT a form has right, by form, meters and level."""
    groups = dict(iter(chances.groupby(["meters", "level", "method"])))

    def ahead(ours: pd.DataFrame, theirs: pd.DataFrame) -> Interval:
        gap = intervals.mean(ours["right"].to_numpy() - theirs["right"].to_numpy())
        return if_solved(with_unseen(gap, len(ours), most=ROWS), ours, theirs)

    return {
        (form, meters, level): ahead(rows, groups[meters, level, LNRT])
        for (meters, level, form), rows in groups.items()
        if form in forms
    }


def best_case(chances: pd.DataFrame) -> tuple[str, float, Interval]:
    """Return the meters and the level at which LNET's lead is largest, and that lead."""
    leads = row_leads(chances)
    _, meters, level = case = list(leads)[largest(list(leads.values()))]
    return meters, level, leads[case]


def alarm_rate(rows: pd.DataFrame, nominal: float) -> Interval:
    """A failed fit is an alarm, so failures must be too few to carry the rate past the nominal."""
    if np.isinf(rows["clean_peak"]).mean() > nominal / 4:
        return UNMEASURED
    return intervals.proportion(rows["clean_p"] < nominal)


def is_nominal(rows: pd.DataFrame, nominal: float) -> bool | None:
    """Hold the odds of a false alarm against the nominal ones."""
    odds = nominal / (1 - nominal) * LEVEL_TOLERANCE ** np.array([-1.0, 1.0])
    return alarm_rate(rows, nominal).within(*odds / (1 + odds))


def with_unseen(gap: Interval, trials: int, most: float = 1) -> Interval:
    """Alike trials give an interval of no width; allow for the share that so many can miss."""
    if not gap.is_finite or gap.low < gap.high:
        return gap
    unseen = most * intervals.proportion(np.zeros(trials)).high
    return Interval(gap.value, max(gap.low - unseen, -most), min(gap.high + unseen, most))


def _scores(rows: pd.DataFrame) -> Matrix:
    """Return each trial's clean peak, and its faulty peak if that is on the right reading."""
    return np.column_stack([rows["clean_peak"], rows["peak"].where(rows["named"], -1)])


def _identified(scores: Matrix, false_alarms: float) -> Mask:
    """Set the threshold that this share of the clean snapshots exceeds, and apply it."""
    quiet = len(scores) - int(false_alarms * len(scores))
    threshold = np.partition(scores[:, 0], quiet - 1)[quiet - 1] if quiet else 0
    return scores[:, 1] > threshold


def _can_set(rows: pd.DataFrame, false_alarms: float) -> bool:
    """No threshold gives a rate below one trial's share, or below that of the failed fits."""
    return int(false_alarms * len(rows)) >= max(np.isinf(rows["clean_peak"]).sum(), 1)


def share_identified(rows: pd.DataFrame, false_alarms: float) -> Interval:
    if not _can_set(rows, false_alarms):
        return UNMEASURED
    return if_solved(intervals.proportion(_identified(_scores(rows), false_alarms)), rows)


def lead(ours: pd.DataFrame, theirs: pd.DataFrame, false_alarms: float) -> Interval:
    """Return by how much one test's share identified exceeds another's, on the same draws."""

    def difference(*scores: Matrix) -> float:
        first, second = (_identified(each, false_alarms).mean() for each in scores)
        return float(first - second)

    if not (_can_set(ours, false_alarms) and _can_set(theirs, false_alarms)):
        return UNMEASURED
    gap = intervals.bootstrap(difference, _scores(ours), _scores(theirs))
    return if_solved(with_unseen(gap, len(ours)), ours, theirs)


def largest(leads: Sequence[Interval]) -> int:
    """Return the position of the largest lead among those that were measured."""
    return int(np.argmax([each.value if each.is_finite else -np.inf for each in leads]))


def in_words(ahead: Interval) -> str:
    """Complete "it finds ... errors" for a test with this lead."""
    if not ahead.is_finite:
        return undecided.MARK
    if ahead.within(-MARGIN, MARGIN):
        return "about as many"
    if ahead.above(0):
        return "more"
    return "fewer" if ahead.below(0) else "perhaps as many"


def comparison(trials: pd.DataFrame, threshold: float, alpha: float) -> pd.DataFrame:
    """Return each form's rates at the fixed threshold, and at the false-alarm rate ``alpha``."""
    return pd.DataFrame(
        {
            "case": case,
            "method": form,
            "alarms": if_solved(intervals.proportion(rows["clean_peak"] > threshold), rows),
            "found": if_solved(intervals.proportion(_scores(rows)[:, 1] > threshold), rows),
            "matched": share_identified(rows, alpha),
            "lead": None if form == LNRT else lead(rows, select(trials, LNRT, str(case)), alpha),
            "failed": int(rows["failed"].sum()),
        }
        for (case, form), rows in trials.groupby(["case", "method"], sort=False)
    )


def misjudged_pair(
    trials: pd.DataFrame, noise: str, factor: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return LNET's rows, and those of an LNRT whose deviations are misjudged by ``factor``."""
    return select(trials, PERCENTAGE, noise), select(trials, LNRT, misjudged_case(noise, factor))


def typical_leads(trials: pd.DataFrame, alpha: float) -> dict[str, Interval]:
    return {noise: lead(*misjudged_pair(trials, noise, TYPICAL), alpha) for noise in KINDS}


def turns_on_noise(leads: Sequence[Interval]) -> bool:
    return any(each.above(0) for each in leads) and any(each.below(0) for each in leads)


def error_ratio(trials: pd.DataFrame, top: str, bottom: str, noise: str = KINDS[0]) -> Interval:
    """Return the geometric mean of one method's error over another's, amid gross errors."""
    rows = trials[(trials["noise"] == noise) & (trials["errors"] > 0)]
    errors = intervals.paired(rows, "distance", "errors").clip(intervals.TINY)
    logs = np.log(errors[top] / errors[bottom]).groupby("trial").mean()
    lost = rows.assign(failed=rows["distance"] == rows["doing_nothing"])  # They gave no state.
    both = (lost[lost["method"] == name] for name in (top, bottom))
    return if_solved(intervals.paired_ratio(np.exp(logs), 1), *both)
