"""Planted against named causes, with the failures, the state's error and the claims."""

from functools import partial

import numpy as np
import pandas as pd

from papers.diagnosis.findings import NETWORK_KINDS
from papers.lab import style
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Figure, Prose, Table
from papers.lab.intervals import proportion
from papers.lab.monte_carlo import Experiment
from papers.lab.run import Run
from papers.studies.causes.faults import FAULTS
from papers.studies.causes.meters import Metering
from papers.studies.causes.settings import Settings
from papers.studies.causes.trial import MISSED, OUTCOMES, RIGHT, RIVAL, WRONG, trial

METERINGS: tuple[Metering, ...] = ("rich", "thin")
NAMED = ("meters", *NETWORK_KINDS, "unit", "sign", "noise", "injection")
# A fault of a whole class is slow to judge and has few forms; no fault is quick.
TRIALS = {"none": (250, 30), "unit": (4, 2), "sign": (4, 2), "noise": (4, 2)}
OTHER_TRIALS = (20, 8)
# What so few trials can decide. The benchmarks hold the method to more.
NAMED_SHARE, FALSE_ALARM_RATE, STATE_RATIO, NEAR_SHARE = 0.9, 0.05, 2.0, 0.8


def experiment(run: Run[Settings]) -> pd.DataFrame:
    settings = run.settings
    experiments = [
        Experiment(name, partial(trial, settings.network, name, metering, settings.rho), count)
        for name in FAULTS
        for metering, count in zip(METERINGS, TRIALS.get(name, OTHER_TRIALS), strict=True)
    ]
    return pd.concat(run.simulate_together(experiments), ignore_index=True)


def matrix(trials: pd.DataFrame) -> Figure:
    seen = trials[trials["detectable"]].replace({"named": {"nothing": "meters"}})
    seen = seen.assign(off=seen["outcome"] != RIGHT)
    cells = seen.groupby(["metering", "planted", "named"], sort=False)["off"]
    data = cells.agg(count="size", not_right="sum").reset_index()
    named = [name for name in NAMED if name != "injection" or name in set(seen["named"])]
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
        axes.imshow(colours, cmap="RdBu", vmin=-2, vmax=2, aspect="auto")
        axes.set_xticks(range(len(named)), [n.replace("meters", "meters\nonly") for n in named])
        axes.set_yticks(range(len(FAULTS)), [n.replace("none", "meters only") for n in FAULTS])
        axes.tick_params(labelsize=9.5, length=0)
        axes.set(title=f"{metering.capitalize()} metering", xlabel="named first", ylabel="planted")
        axes.grid(False)
    caption = f"""Counts of snapshots by planted and named cause. Blue is right and red is not; a
        number in brackets counts those of the right kind at the wrong place. Left out are
        {(~trials["detectable"]).sum()} faults that are not detectable."""
    shares = [_faults(trials, metering)["outcome"].eq(RIGHT) for metering in METERINGS]
    shows = " ".join(
        f"Under {metering} metering, {right.sum()} of {len(right)} faults are named first."
        for metering, right in zip(METERINGS, shares, strict=True)
    )
    hidden = [
        (~own["detectable"]).mean()
        for _, own in trials.query("planted in ('tap', 'impedance')").groupby("metering")
    ]
    shows += f""" Of the wrong taps and impedances, {hidden[1]:.0%} are not detectable under thin
        metering, against {hidden[0]:.0%} under rich."""
    alt = "Two confusion matrices of planted against named causes, for rich and thin metering."
    return Figure("confusion", drawing, data, caption, alt, shows=shows)


def failures(trials: pd.DataFrame) -> Table | Prose:
    failed = trials[trials["detectable"] & (trials["outcome"] != RIGHT)]
    if failed.empty:
        return Prose("In this run, every cause is named first.")
    failed = failed.assign(ratio=failed["error"] / failed["informed_error"])
    keys = {"metering": "Metering", "planted": "Planted", "named": "Named", "outcome": "Outcome"}
    data = failed.groupby(list(keys))["ratio"].agg(["size", "max"]).reset_index()
    data = data.replace({"planted": {"none": "meters only"}})
    data = data.rename(columns=keys | {"size": "Snapshots", "max": "Worst state error"})
    counts = failed["outcome"].value_counts().reindex(OUTCOMES, fill_value=0)
    shows = f"""In {counts[RIVAL]} of these {len(failed)} snapshots, the planted cause is listed as
        a rival. In {counts[MISSED]} it is missed, and in {counts[WRONG]} another is corrected
        with no word of the right one. The worst state is {failed["ratio"].max():.0f} times as far
        off as that of someone who knew."""
    caption = "The failures. The state's error is a multiple of that of someone who knew the cause."
    return Table("failures", data, caption, digits=2, shows=shows)


def damage(trials: pd.DataFrame) -> Table:
    """Set the default beside the search among meters, on the same draws."""
    faults = _network_faults(trials)
    data = pd.DataFrame(
        {
            "Planted": name,
            "Good meters blamed, trusting": own["trusting_blamed"].mean(),
            "Good meters blamed, default": own["blamed"].mean(),
            "State error, trusting": own["trusting_error"].mean() / own["informed_error"].mean(),
            "State error, default": own["error"].mean() / own["informed_error"].mean(),
        }
        for name, own in faults.groupby("planted", sort=False)
    ).round(1)
    shows = f"""Over all these faults, trusting the network blames
        {faults["trusting_blamed"].mean():.1f} good meters a snapshot, and the default
        {faults["blamed"].mean():.1f}."""
    caption = """Means under rich metering. The state's error is the largest error of a voltage
        phasor, as a multiple of that of someone who knew."""
    return Table("damage", data, caption, digits=3, shows=shows)


def claims(trials: pd.DataFrame) -> list[Claim]:
    faults, rich = _network_faults(trials), trials[trials["metering"] == "rich"]
    if faults.empty:
        return []

    def named(outcomes: pd.Series) -> Evidence:
        share = proportion(outcomes.isin([RIGHT, RIVAL]))
        return Evidence(share, share.above(NAMED_SHARE))

    def seldom(blamed: pd.Series) -> Evidence:
        rate = proportion(blamed)
        return Evidence(rate, rate.below(FALSE_ALARM_RATE))

    def near(errors: pd.Series) -> Evidence:
        share = proportion(errors <= STATE_RATIO * faults["informed_error"])
        return Evidence(share, share.above(NEAR_SHARE))

    def claim(name: str, evidence: Evidence, what: str, control: Evidence, **words: str) -> Claim:
        return Claim(
            id=name,
            role="main",
            where="This book",
            measured=evidence.measured,
            holds=evidence.holds,
            control=Control.of(what, control),
            depends_on=("network", "rho", "trials"),
            **words,  # type: ignore[arg-type]
        )

    trusted = "the network is trusted"
    return [
        claim(
            *("cause-named", named(faults["outcome"]), trusted, named(faults["trusting_outcome"])),
            statement="Under rich metering, a detectable fault is named, first or as a rival",
            published=f"a share above {NAMED_SHARE:g}",
            quantity="share of the faults of the network or a clock",
            rule="the interval lies above that share",
        ),
        claim(
            "meters-alone",
            seldom(rich.query("planted == 'none'")["blames_network"]),
            "the network is wrong",
            seldom(faults["blames_network"]),
            statement="Bad meters alone are seldom taken for a fault of the network",
            published=f"a share below {FALSE_ALARM_RATE:g}",
            quantity="share of such snapshots with a corrected status, tap, impedance or clock",
            rule="the interval lies below that share",
        ),
        claim(
            *("state-restored", near(faults["error"]), trusted, near(faults["trusting_error"])),
            statement="The state's error is mostly within twice that of someone who knew",
            published=f"a share above {NEAR_SHARE:g}",
            quantity="share of those faults in which it is",
            rule="the interval lies above that share",
        ),
    ]


def answer(trials: pd.DataFrame) -> str:
    rich = _faults(trials, "rich")["outcome"].eq(RIGHT).mean()
    return f"""**The method.** Each possible cause leaves its own pattern in the residuals. The
        estimator gives each a price, keeps the cheapest explanation that fits, and lists those
        that fit about as well.

        **When it helps.** It needs meters that check each other. Of the detectable faults planted
        here, it names the right one first in {rich:.0%} of the cases under rich metering. With
        fewer meters, more faults leave no trace."""


def _faults(trials: pd.DataFrame, metering: str) -> pd.DataFrame:
    planted = trials["detectable"] & (trials["planted"] != "none")
    return trials[planted & (trials["metering"] == metering)]


def _network_faults(trials: pd.DataFrame) -> pd.DataFrame:
    return _faults(trials, "rich").dropna(subset="trusting_outcome")
