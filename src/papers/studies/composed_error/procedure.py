"""The whole procedure on simultaneous errors, and correcting a reading against removing it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from papers.arrays import Vector
from papers.estimators.lnet import lnet
from papers.estimators.lnr import lnr
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.lab import intervals, style
from papers.lab.claims import Claim
from papers.lab.doing_nothing import DoingNothing, remark
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval, mean_within
from papers.lab.run import Run
from papers.studies.composed_error import forms
from papers.studies.composed_error.metered_system import NOISES, MeteredSystem, Noise, chosen_system
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.single_error import DEPENDS_ON
from papers.studies.composed_error.weights import BETTER

TRIALS = 60
WLS, REMOVAL, CORRECTION = "WLS", "LNRT, removing", "LNRT, correcting"
PAPER, COMPOSED, SAFEGUARDED = "paper's procedure, WLS fits", "… with (18)", "… with σ as the floor"
# Under proportional noise the safeguard changes next to nothing; under constant noise the paper's
# weights swamp the difference between its other variants.
COMPARED: dict[Noise, tuple[str, ...]] = {
    "proportional": (WLS, REMOVAL, CORRECTION, PAPER, COMPOSED),
    "constant": (WLS, REMOVAL, PAPER, SAFEGUARDED),
}


def _methods(settings: Settings) -> dict[str, Callable[..., Fit]]:
    limits: dict[str, Any] = {"alpha": settings.alpha, "threshold": settings.threshold}
    paper = partial(lnet, share=settings.share, floor=settings.floor, **limits)
    return {
        WLS: wls,
        REMOVAL: partial(lnr, **limits),
        CORRECTION: partial(lnet, share=0, **limits),
        PAPER: paper,
        COMPOSED: partial(paper, composed_fit=True),
        SAFEGUARDED: partial(paper, floor=None),
    }


def _distance(system: MeteredSystem, x: Vector) -> float:
    """In sigmas of the readings, no one state dominates the error."""
    return float(np.sqrt(np.mean(((system.model.h(x) - system.truth) / system.sigma) ** 2)))


def _trial(
    systems: Sequence[MeteredSystem], settings: Settings, rng: np.random.Generator
) -> list[dict[str, Any]]:
    methods, rows = _methods(settings), []
    for system in systems:
        noise = rng.normal(size=system.model.m)
        order = rng.permutation(np.flatnonzero(system.design.checked))
        sizes = settings.simultaneous_size * rng.choice([-1, 1], len(order))
        for count in sorted((0, *settings.error_counts)):
            errors = system.spike(order[:count], sizes[:count])
            y, case = system.read(noise + errors), {"noise": system.noise, "errors": count}
            for name in COMPARED[system.noise]:
                fit = methods[name](system.model, y, system.sigma, system.x)
                outcome = {
                    "distance": _distance(system, fit.x),
                    "doing_nothing": _distance(system, system.model.flat_start()),
                    "found": np.sum(fit.bad & (errors != 0)),
                    "accused": np.sum(fit.bad & (errors == 0)),
                    "failed": not fit.converged,
                }
                rows.append(case | {"method": name} | outcome)
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    systems = [chosen_system(run.settings).under(noise) for noise in NOISES]
    return run.simulate("procedure", partial(_trial, systems, run.settings), TRIALS)


def _geometric_mean(sample: ArrayLike) -> Interval:
    """A wrong accusation can cost a hundredfold, and would rule an ordinary mean."""
    logs = intervals.mean(np.log(sample))
    return Interval(*np.exp([logs.value, logs.low, logs.high]).tolist())


def _mean_count(sample: ArrayLike) -> Interval:
    return mean_within(sample, 0, np.inf)


def _look(method: str) -> dict[str, Any]:
    family = {WLS: "wls", REMOVAL: "lnr", CORRECTION: "lnr"}.get(method, "lnet")
    own: dict[str, dict[str, Any]] = {
        CORRECTION: {"color": style.BLUE, "linestyle": "--"},
        COMPOSED: forms.line(forms.BOTH),
        SAFEGUARDED: {"color": style.WINE, "linestyle": "--"},
    }
    return style.look(family) | own.get(method, {}) | {"label": method}


def figure(settings: Settings, trials: pd.DataFrame) -> Figure:
    by = ["noise", "method", "errors"]
    data = intervals.summarise(trials, by, distance=("distance", _geometric_mean))
    points = trials.assign(worse=trials["distance"] > trials["doing_nothing"])
    grouped = points.groupby(by, sort=False)
    data["doing_nothing"] = grouped["doing_nothing"].first().to_numpy()
    data["worse_than_nothing"] = grouped["worse"].mean().to_numpy()
    drawing, panels = style.panels(1, 2, height=4.5)
    for axes, noise in zip(panels, NOISES, strict=True):
        for method, rows in data[data["noise"] == noise].groupby("method", sort=False):
            style.curve(axes, rows, "errors", "distance", **_look(method))
        axes.set(xlabel="simultaneous errors", title=f"{noise.title()} noise")
        axes.set_xticks(data["errors"].unique())
        axes.set_ylim(bottom=0)
        flat = data.loc[data["noise"] == noise, "doing_nothing"].iloc[0]
        DoingNothing("the flat start", flat).draw_above(axes)
    panels[0].set(ylabel="RMS error of the estimate (σ)")
    style.legend_below(drawing, 2)
    paper, safeguarded = (ratio(trials, each, REMOVAL, "constant") for each in (PAPER, SAFEGUARDED))
    return Figure(
        "simultaneous_errors",
        drawing,
        data,
        f"Error of the estimated readings (geometric mean over trials) when several are wrong by "
        f"{settings.simultaneous_size:g}σ, with 95% bands. Labels that start with dots are "
        f"variants of the paper's procedure. {remark('the flat start', points['worse'])}",
        "Error of the final estimate against the number of simultaneous gross errors, for WLS, "
        "LNRT and variants of the paper's procedure.",
        shows=f"""Amid gross errors and constant noise, the paper's procedure has {paper} times the
        error of removal, and {safeguarded} times with each meter's σ as the floor.""",
    )


def table(trials: pd.DataFrame) -> Table:
    most = trials["errors"].max()
    rows = []
    for (noise, method), group in trials.groupby(["noise", "method"], sort=False):
        clean, faulty = group[group["errors"] == 0], group[group["errors"] == most]
        if method != WLS:
            rows.append(
                {
                    "Noise": noise,
                    "Method": method,
                    "Accused when clean": _mean_count(clean["accused"]),
                    f"Found of {most}": _mean_count(faulty["found"]),
                    "Accused wrongly": _mean_count(faulty["accused"]),
                    "Unfinished": f"{group['failed'].sum()} of {len(group)}",
                }
            )
    accused = {(row["Noise"], row["Method"]): row["Accused when clean"].short for row in rows}
    return Table(
        "simultaneous_counts",
        pd.DataFrame(rows),
        f"Readings removed or corrected in a snapshot, on average, with no gross error and with "
        f"{most}. An unfinished run diverged or used up its $m$ corrections; it is scored as it "
        "ended.",
        shows=f"""In a clean snapshot, the paper's procedure accuses
        {accused["proportional", PAPER]} readings under proportional noise and
        {accused["constant", PAPER]} under constant noise. With σ as the floor, that becomes
        {accused["constant", SAFEGUARDED]}.""",
    )


def ratio(trials: pd.DataFrame, method: str, other: str, noise: Noise = "proportional") -> Interval:
    """Return the geometric mean of one method's error over another's, amid gross errors."""
    rows = trials[(trials["noise"] == noise) & (trials["errors"] > 0)]
    top, bottom = (
        rows[rows["method"] == name].pivot_table("distance", "trial", "errors")
        for name in (method, other)
    )
    return _geometric_mean(np.exp(np.log(top / bottom).mean(axis=1)))


def claims(trials: pd.DataFrame) -> list[Claim]:
    helps = ratio(trials, PAPER, WLS)
    return [
        Claim(
            id="procedure_repairs",
            where="Section V",
            statement="Correcting the readings and estimating again improves an estimate that "
            "gross errors have spoilt",
            published="the correction is proposed, with no number for its gain",
            quantity="error of the estimate over that of plain WLS",
            measured=helps,
            rule=f"with the root in (20) and proportional noise, its error over that of plain WLS "
            f"is below {BETTER}",
            holds=helps.below(BETTER),
            depends_on=(*DEPENDS_ON, "threshold", "alpha", "error_counts", "simultaneous_size"),
            note=f"With (18) in place of WLS the ratio is {ratio(trials, COMPOSED, WLS)}",
        )
    ]
