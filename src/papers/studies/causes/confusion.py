"""Planted against named causes, with the failures, the state's error and the claims."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache, partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.contest.draws import NoPlaceError
from papers.diagnosis.findings import NETWORK_KINDS
from papers.lab import style, undecided
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import FEWEST_TRIALS, UNMEASURED, exact, mean, proportion
from papers.lab.monte_carlo import Experiment, Row
from papers.lab.run import Run
from papers.quiet import ignoring
from papers.studies import networks
from papers.studies.causes.faults import FAULTS, planted
from papers.studies.causes.meters import Metering
from papers.studies.causes.settings import Settings
from papers.studies.causes.trial import (
    MISSED,
    OUTCOMES,
    RIGHT,
    RIVAL,
    WRONG,
    packed,
    trial_on,
    unpacked,
)
from papers.studies.wording import joined

METERINGS: tuple[Metering, ...] = ("rich", "thin")
NAMED = ("meters", *NETWORK_KINDS, "unit", "sign", "noise", "injection")
OF_THE_NETWORK = ("really open", "really closed", "coupler", "tap", "impedance", "clock")
# A fault of a whole class is slow to judge and has few forms; no fault is quick.
TRIALS = {"none": (Settings.most_trials, 30), "unit": (4, 2), "sign": (4, 2), "noise": (4, 2)}
OTHER_TRIALS = (20, 8)
# What so few trials can decide. The benchmarks hold the method to more.
NAMED_SHARE, FALSE_ALARM_RATE, STATE_RATIO, NEAR_SHARE = 0.9, 0.05, 2.0, 0.8
TRUSTED = "the network is trusted"
_claim = partial(Claim, role="main", where="This book", depends_on=("network", "rho", "trials"))


def network_faults(run: Run[Settings]) -> pd.DataFrame:
    """Plant the faults of the network and the clocks, under rich metering."""
    return _experiment(run, [(name, "rich") for name in OF_THE_NETWORK])


def meters_alone(run: Run[Settings]) -> pd.DataFrame:
    return _experiment(run, [("none", "rich")])


def the_rest(run: Run[Settings]) -> pd.DataFrame:
    """Plant the faults of a class of readings under rich metering, and all under thin."""
    classes = [name for name in FAULTS if name not in ("none", *OF_THE_NETWORK)]
    return _experiment(run, [*product(classes, METERINGS[:1]), *product(FAULTS, METERINGS[1:])])


def together(*parts: pd.DataFrame) -> pd.DataFrame:
    """Join experiments, in the order of the faults."""
    trials = pd.concat([part for part in parts if len(part)], ignore_index=True)
    order = trials["planted"].map(list(FAULTS).index) + 0.5 * (trials["metering"] == "thin")
    return trials.iloc[np.argsort(order, kind="stable")].reset_index(drop=True)


def _experiment(run: Run[Settings], cases: list[tuple[str, Metering]]) -> pd.DataFrame:
    net, rho = packed(run.settings.network), run.settings.rho
    experiments = [
        Experiment(name, partial(_rows, net, name, metering, rho), counts[metering == "thin"])
        for name, metering in cases
        for counts in [TRIALS.get(name, OTHER_TRIALS)]
        if _has_place(net, name)
    ]
    parts = [part for part in run.simulate_together(experiments) if len(part)]
    return pd.concat(parts, ignore_index=True)


@lru_cache(maxsize=len(FAULTS))
def _has_place(net: bytes, name: str) -> bool:
    """Search once, or every trial would search in vain."""
    with suppress(NoPlaceError), ignoring():
        planted(name, unpacked(net)[0], np.random.default_rng(0))
        return True
    return False


def _rows(net: bytes, name: str, metering: Metering, rho: float, rng: Generator) -> list[Row]:
    try:
        return [trial_on(net, name, metering, rho, rng)]
    except NoPlaceError:  # Where places are rare, a search may miss them.
        return []


def matrix(trials: pd.DataFrame, network: str) -> Figure:
    seen = trials[trials["detectable"]].replace({"named": {"nothing": "meters"}})
    seen = seen.assign(off=seen["outcome"] != RIGHT)
    cells = seen.groupby(["metering", "planted", "named"], sort=False)["off"]
    data = cells.agg(count="size", not_right="sum").reset_index()
    named = [name for name in NAMED if name != "injection" or name in set(seen["named"])]
    named += sorted(set(seen["named"]) - set(named))
    drawing, both = style.panels(2, height=8.4)
    for axes, metering in zip(both, METERINGS, strict=True):
        own, colours = data[data["metering"] == metering], np.zeros((len(FAULTS), len(named)))
        for cell in own.to_dict("records"):
            row, column = list(FAULTS).index(cell["planted"]), named.index(cell["named"])
            count, off = cell["count"], cell["not_right"]
            share = count / own.loc[own["planted"] == cell["planted"], "count"].sum()
            colours[row, column] = -0.35 - 0.65 * share if off == count else share
            text = f"{count} ({off})" if 0 < off < count else str(count)
            axes.text(column, row, text, ha="center", va="center")
        for row, name in enumerate(FAULTS):
            if name not in set(own["planted"]):
                why = "none is detectable" if name in set(trials["planted"]) else "no place for it"
                words = f"{undecided.WORDS}: {why}"
                axes.text(
                    (len(named) - 1) / 2, row, words, ha="center", va="center", color=style.GREY
                )
        axes.imshow(colours, cmap="RdBu", vmin=-2, vmax=2, aspect="auto")
        axes.set_xticks(range(len(named)), [n.replace("meters", "meters\nonly") for n in named])
        axes.set_yticks(range(len(FAULTS)), [n.replace("none", "meters only") for n in FAULTS])
        axes.tick_params(labelsize=9.5, length=0)
        axes.set(title=f"{metering.capitalize()} metering", xlabel="named first", ylabel="planted")
        axes.grid(False)
    caption = f"""Counts of snapshots on {networks.title(network)}, by planted and named cause. Blue
        is right and red is not; a number in brackets counts those of the right kind at the wrong
        place. Faults that are not detectable are left out: {(~trials["detectable"]).sum()} of
        them. {_unplaced(trials, FAULTS)}"""
    shares = [_faults(trials, metering)["outcome"].eq(RIGHT) for metering in METERINGS]
    shows = " ".join(
        f"Under {metering} metering, {right.sum()} of {len(right)} faults are named first."
        for metering, right in zip(METERINGS, shares, strict=True)
    )
    small = trials[trials["planted"].isin(["tap", "impedance"])]
    rich, thin = (proportion(~small.loc[small["metering"] == m, "detectable"]) for m in METERINGS)
    kinds = joined([f"{name}s" for name in small["planted"].unique()])
    shows += f""" Of the wrong {kinds}, {thin:.0%} are not detectable under thin metering, against
        {rich:.0%} under rich."""
    alt = "Two confusion matrices of planted against named causes, for rich and thin metering."
    return Figure("confusion", drawing, data, caption, alt, shows=shows)


def failures(trials: pd.DataFrame) -> Table:
    failed = trials[trials["detectable"] & (trials["outcome"] != RIGHT)]
    failed = failed.assign(ratio=failed["error"] / failed["informed_error"])
    worst = exact(failed["ratio"].max())
    decimals = 0 if worst.above(10) else 1
    keys = {"metering": "Metering", "planted": "Planted", "named": "Named", "outcome": "Outcome"}
    data = failed.groupby(list(keys))["ratio"].agg(["size", "max"]).reset_index()
    data = data.replace({"planted": {"none": "meters only"}})
    data = data.rename(columns=keys | {"size": "Snapshots", "max": "Worst state error"})
    counts = failed["outcome"].value_counts().reindex(OUTCOMES, fill_value=0)
    shows = f"""In {counts[RIVAL]} of these {len(failed)} snapshots, the planted cause is listed as
        a rival. In {counts[MISSED]} it is missed, and in {counts[WRONG]} another is corrected
        with no word of the right one. The worst state is {worst:.{decimals}f} times as far off as
        that of someone who knew."""
    if failed.empty:
        shows = "In this run there are none: every detectable cause is named first."
    caption = "The failures. The state's error is a multiple of that of someone who knew the cause."
    return Table("failures", data, caption, digits=2, shows=shows)


def damage(trials: pd.DataFrame) -> Table:
    """Set the default beside the search among meters, on the same draws."""
    faults = _faults(trials, "rich")
    rows = []
    for name in OF_THE_NETWORK:
        own = faults[faults["planted"] == name].dropna(subset="informed_error")
        means = own[["trusting_blamed", "blamed", "trusting_error", "error"]].mean()
        means.iloc[2:] /= own["informed_error"].mean()
        rows.append([name, *(means.round(1) if len(own) >= FEWEST_TRIALS else [UNMEASURED] * 4)])
    what, who = ("Good meters blamed", "State error"), ("trusting", "default")
    data = pd.DataFrame(rows, columns=["Planted", *map(", ".join, product(what, who))])
    shows = f"""Over all these faults, trusting the network blames
        {mean(faults["trusting_blamed"]):.1f} good meters a snapshot, and the default
        {mean(faults["blamed"]):.1f}."""
    caption = f"""Means under rich metering, for each kind with at least {FEWEST_TRIALS} detectable
        faults. The state's error is the largest error of a voltage phasor, as a multiple of that of
        someone who knew. {_unplaced(trials, OF_THE_NETWORK)}"""
    return Table("damage", data, caption, digits=3, shows=shows)


def named_claim(trials: pd.DataFrame) -> Claim:
    def named(column: str) -> Evidence:
        share = proportion(_faults(trials, "rich")[column].isin([RIGHT, RIVAL]))
        return Evidence(share, share.above(NAMED_SHARE))

    return _claim(
        id="cause-named",
        statement="Under rich metering, a detectable fault is named, first or as a rival",
        published=f"a share above {NAMED_SHARE:g}",
        quantity="share of the faults of the network or a clock",
        rule="the interval lies above that share",
        control=Control.of(TRUSTED, named("trusting_outcome")),
        **named("outcome")._asdict(),
    )


def false_alarm_claim(sound: pd.DataFrame, faulty: pd.DataFrame) -> Claim:
    def seldom(trials: pd.DataFrame) -> Evidence:
        rate = proportion(trials["blames_network"])
        return Evidence(rate, rate.below(FALSE_ALARM_RATE))

    return _claim(
        id="meters-alone",
        statement="Bad meters alone are seldom taken for a fault of the network",
        published=f"a share below {FALSE_ALARM_RATE:g}",
        quantity="share of such snapshots with a corrected status, tap, impedance or clock",
        rule="the interval lies below that share",
        control=Control.of("the network is wrong", seldom(_faults(faulty, "rich"))),
        **seldom(sound)._asdict(),
    )


def state_claim(trials: pd.DataFrame) -> Claim:
    faults = _faults(trials, "rich").dropna(subset="informed_error")

    def near(column: str) -> Evidence:
        share = proportion(faults[column] <= STATE_RATIO * faults["informed_error"])
        return Evidence(share, share.above(NEAR_SHARE))

    return _claim(
        id="state-restored",
        statement="The state's error is mostly within twice that of someone who knew",
        published=f"a share above {NEAR_SHARE:g}",
        quantity="share of the faults of the network or a clock in which it is",
        rule="the interval lies above that share",
        control=Control.of(TRUSTED, near("trusting_error")),
        **near("error")._asdict(),
    )


def answer(trials: pd.DataFrame) -> str:
    rich = proportion(_faults(trials, "rich")["outcome"].eq(RIGHT))
    seen = trials.query("planted != 'none'").groupby(["trial", "planted", "metering"])["detectable"]
    lost = seen.first().astype(float).unstack().dropna().eval("rich - thin")
    fewer = "With fewer meters, more faults leave no trace." if mean(lost).above(0) else ""
    return f"""**The method.** Each possible cause leaves its own pattern in the residuals. The
        estimator gives each a price, keeps the cheapest explanation that fits, and lists those
        that fit about as well.

        **When it helps.** It needs meters that check each other. Of the detectable faults planted
        here, it names the right one first in {rich:.0%} of the cases under rich metering.
        {fewer}"""


def _unplaced(trials: pd.DataFrame, names: Iterable[str]) -> str:
    if not (missing := [f"*{name}*" for name in names if name not in set(trials["planted"])]):
        return ""
    rows = "those rows are" if len(missing) > 1 else "that row is"
    return f"No place was found on this network for {joined(missing)}, so {rows} {undecided.WORDS}."


def _faults(trials: pd.DataFrame, metering: str) -> pd.DataFrame:
    seen = trials["detectable"] & (trials["planted"] != "none")
    return trials[seen & (trials["metering"] == metering)]
