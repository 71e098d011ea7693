"""A drill on the user's own meters: plant one error at a time, and see whether it is named."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.diagnosis import Estimate, PreparedNetwork, prepare
from papers.diagnosis.results.estimate import first_snapshot
from papers.lab import style
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import FEWEST_TRIALS, Interval, bootstrap, proportion, summarise
from papers.lab.run import Run
from papers.quiet import ignoring
from papers.studies.your_grid.findings import corrections, subject
from papers.studies.your_grid.sample import COLUMNS
from papers.studies.your_grid.settings import Settings

# Large networks get fewer trials, so that the drill stays short.
READINGS_IN_ALL_TRIALS = 100_000
FALSE_ALARM_RATE = 0.05
INDEX_BANDS = {"below 0.5": 0.5, "0.5 to 1": 1.0, "1 to 2": 2.0, "2 and more": np.inf}


def experiment(run: Run[Settings], net: Any, result: Estimate) -> pd.DataFrame:
    """Take the estimate for the truth; each trial has a clean snapshot and one with an error.

    If the network or a clock was corrected, the truth keeps that fault, and each trial must find
    it again. If a whole class of readings was, there are no trials: its ``std_dev`` may not give
    its noise, and every trial would repeat the slow search for a convention. Nor are there any
    if the fit did not converge, since there is then no truth.
    """
    state = first_snapshot(result)
    made = corrections(state)
    if not state.converged or any(found.element_type == "readings" for found in made):
        return pd.DataFrame(columns=["false_alarm", "alarm", "squared_score"])
    readings = state.measurements
    # The meters of a branch that was found open are not used, but they are what shows it.
    idle = readings["estimate"].notna() & readings["value"].notna() & bool(made)
    kept = readings[readings["used"] | idle].reset_index(drop=True)
    truth = kept.filter([*COLUMNS, "clock"]).assign(value=kept["estimate"])
    settings = run.settings
    trial = partial(
        _trial,
        prepare(net),
        truth,
        kept[["used", "innovation_index"]],
        state.buses["vm_pu"],
        _corrected(state),
        settings.method,
        settings.error_size,
    )
    trials = int(np.clip(READINGS_IN_ALL_TRIALS // len(truth), FEWEST_TRIALS, settings.most_trials))
    return run.simulate("drill", trial, trials)


def _corrected(result: Estimate) -> set[tuple[Hashable, ...]]:
    return {found.what for _, found in result.findings if found.corrected}


def _trial(
    network: PreparedNetwork,
    truth: pd.DataFrame,
    roles: pd.DataFrame,
    magnitudes: pd.Series,
    faults: set[tuple[Hashable, ...]],
    method: str,
    size: float,
    rng: np.random.Generator,
) -> dict[str, Any]:
    sigma = truth["std_dev"].to_numpy()
    values = truth["value"].to_numpy() + sigma * rng.normal(size=len(truth))
    noisy = np.flatnonzero((sigma > 0) & roles["used"])
    meter = rng.choice(noisy if len(noisy) else len(sigma))
    error = (np.arange(len(truth)) == meter) * rng.choice([-size, size]) * sigma
    with ignoring():  # The first estimate has shown them.
        clean, spoilt = (
            network.estimate(truth.assign(value=values + e), method) for e in (0, error)
        )
    spread = clean.buses["vm_std_pu"]
    scores = ((clean.buses["vm_pu"] - magnitudes) / spread)[spread > 0]
    verdict = spoilt.measurements.iloc[meter]
    return {
        "index": roles["innovation_index"].iloc[meter],
        "named": spoilt.converged and bool(verdict["bad"] or verdict["group"]),
        "false_alarm": bool(clean.measurements["bad"].any() or _corrected(clean) - faults),
        "alarm": bool(spoilt.measurements["bad"].any() or _corrected(spoilt) - faults),
        "found_again": float(faults <= _corrected(clean)) if faults else np.nan,
        "squared_score": (scores**2).mean(),
        "failed": not (clean.converged and spoilt.converged),
    }


def figure(settings: Settings, trials: pd.DataFrame, result: Estimate) -> Figure | Prose:
    if not first_snapshot(result).converged:
        return Prose("No drill was held: the fit did not converge, so it gives no truth.")
    if trials.empty:
        return Prose(
            """No drill was held, because the unit, sign or noise level of a whole class of readings
            is wrong. Mend the file's `value` or `std_dev` as the causes above say, and run this
            page again."""
        )
    place = np.searchsorted(list(INDEX_BANDS.values()), trials["index"].fillna(np.inf), "right")
    place = np.minimum(place, len(INDEX_BANDS) - 1)
    banded = trials.assign(band=np.array(list(INDEX_BANDS))[place]).iloc[np.argsort(place)]
    data = summarise(banded, ["band"], named=("named", proportion))
    data["trials"] = data["band"].map(banded["band"].value_counts())
    drawing, axes = style.panels()
    shares: list[Interval] = data["named"].tolist()
    spread = np.array([[share.value - share.low, share.high - share.value] for share in shares]).T
    spread[~np.isfinite(spread)] = np.nan
    look = style.look(settings.method)
    axes.errorbar(data["band"], [share.value for share in shares], spread, ls="", capsize=4, **look)
    axes.set(xlabel="innovation index of the meter", ylabel="share of errors named")
    axes.set_ylim(-0.03, 1.03)
    axes.margins(x=0.15)
    caption = (
        f"How often an error of {settings.error_size:g}σ in one meter is flagged, or named in "
        f"an undecided group, with 95% intervals. Of {len(trials)} "
        f"trial{'s' * (len(trials) > 1)}, {trials['failed'].sum()} did not converge."
    )
    alt = "The share of planted errors that are named, for bands of the innovation index."
    shows = f"In all, {proportion(trials['named']):.0%} of the errors are named."
    if len(measured := data[[share.is_finite for share in shares]]) > 1:
        (low, least), *_, (high, most) = measured[["band", "named"]].to_numpy()
        shows += f""" The share is {least:.0%} in the band "{low}" of the index, and {most:.0%} in
            the band "{high}"."""
    if trials["found_again"].notna().any():
        shows += f""" The drill keeps the faults that were corrected above, and
            {proportion(trials["found_again"]):.0%} of its snapshots without a bad meter find them
            all again."""
    if not first_snapshot(result).chi_square_passed:
        shows += " The estimate that stands for the truth here fails its chi-square test."
    return Figure("drill", drawing, data, caption, alt, shows=shows)


def error_bar_claim(name: str, statement: str, trials: pd.DataFrame) -> Claim:
    def match(squares: pd.Series) -> Evidence:
        ratio = bootstrap(lambda sample: np.sqrt(sample.mean()), squares.dropna())
        return Evidence(ratio, ratio.within(0.8, 1.25))

    spread = match(trials["squared_score"])
    return Claim(
        id=name,
        role="main",
        where="This book",
        statement=statement,
        published="a ratio of 1",
        measured=spread.measured,
        quantity="root mean square of real error over stated deviation",
        rule="on clean readings, the root mean square of their ratio is between 0.8 and 1.25",
        holds=spread.holds,
        control=Control.of("the deviations are halved", match(4 * trials["squared_score"])),
        depends_on=("method", "trials"),
    )


def claims(trials: pd.DataFrame, method: str) -> list[Claim]:
    def seldom(flags: pd.Series) -> Evidence:
        rate = proportion(flags)
        return Evidence(rate, False if rate.above(FALSE_ALARM_RATE) else rate.below(0.1) or None)

    alarms = seldom(trials["false_alarm"])
    return [
        Claim(
            id="false-alarms",
            role="main",
            where="This book",
            statement=f"On clean readings, {subject(method)} seldom flags anything",
            published=f"a share of at most {FALSE_ALARM_RATE:g}",
            measured=alarms.measured,
            quantity="share of clean snapshots with a flag or a false correction",
            rule="the interval reaches down to that rate, and ends below twice it",
            holds=alarms.holds,
            control=Control.of("one reading holds a gross error", seldom(trials["alarm"])),
            depends_on=("method", "trials"),
        ),
        error_bar_claim(
            "error-bars",
            "The stated standard deviations of the voltages match their real errors",
            trials,
        ),
    ]
