"""The whole procedure on simultaneous errors, and correcting a reading against removing it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from papers.estimators.lnet import lnet
from papers.estimators.lnr import lnr
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.lab import intervals, style
from papers.lab.claims import Claim, Correction, any_of
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval, mean_within
from papers.lab.run import Run
from papers.studies.composed_error import forms
from papers.studies.composed_error.metered_system import NOISES, MeteredSystem, Noise, chosen_system
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.single_error import DEPENDS_ON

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
                # In sigmas of the readings, no one state dominates the error.
                misses = (system.model.h(fit.x) - system.truth) / system.sigma
                outcome = {
                    "distance": np.sqrt(np.mean(misses**2)),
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
    drawing, panels = style.panels(1, 2, height=4.5, sharey=True)
    for axes, noise in zip(panels, NOISES, strict=True):
        for method, rows in data[data["noise"] == noise].groupby("method", sort=False):
            style.curve(axes, rows, "errors", "distance", **_look(method))
        axes.set(xlabel="simultaneous errors", title=f"{noise.title()} noise")
        axes.set_xticks(data["errors"].unique())
    panels[0].set(ylim=0, ylabel="RMS error of the estimate (σ)")
    style.legend_below(drawing, 2)
    return Figure(
        "simultaneous_errors",
        drawing,
        data,
        f"Error of the estimated readings (geometric mean over trials) when several are wrong by "
        f"{settings.simultaneous_size:g}σ, with 95% bands. Labels that start with dots are "
        "variants of the paper's procedure.",
        "Error of the final estimate against the number of simultaneous gross errors, for WLS, "
        "LNRT and variants of the paper's procedure.",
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
    return Table(
        "simultaneous_counts",
        pd.DataFrame(rows),
        f"Readings removed or corrected in a snapshot, on average, with no gross error and with "
        f"{most}. An unfinished run diverged or used up its $m$ corrections; it is scored as it "
        "ended.",
    )


def ratio(trials: pd.DataFrame, method: str, other: str, noise: Noise = "proportional") -> Interval:
    """Return the geometric mean of one method's error over another's, amid gross errors."""
    rows = trials[(trials["noise"] == noise) & (trials["errors"] > 0)]
    top, bottom = (
        rows[rows["method"] == name].pivot_table("distance", "trial", "errors")
        for name in (method, other)
    )
    return _geometric_mean(np.exp(np.log(top / bottom).mean(axis=1)))


def _one_correction(settings: Settings) -> Claim:
    """Without noise, give each reading in turn an error, and subtract its CNE once."""
    system, size = chosen_system(settings), settings.threshold
    left = []
    for reading in np.flatnonzero(system.design.checked).tolist():
        errors = forms.Snapshot(system, system.spike(reading, size)).own.errors
        left.append([errors.cne_printed[reading] / size - 1, errors.cne[reading] / size - 1])
    printed, root = np.abs(left).T
    return Claim(
        id="correction_by_cne",
        where="Section III, eq. (20)",
        statement="Subtracting its CNE corrects a faulty reading",
        published="proposed, with no numbers",
        measured=intervals.exact(round(np.mean(printed < 0.1), 2)),
        rule="without noise, less than a tenth of the error is left for a share of the meters "
        "above 0.9",
        holds=bool(np.mean(printed < 0.1) > 0.9),
        depends_on=("network", "metering", "share", "floor", "threshold"),
        correction=Correction(
            reading="with the root in (20)",
            holds=bool(np.mean(root < 0.1) > 0.9),
            measured=intervals.exact(round(np.mean(root < 0.1), 2)),
        ),
        note=r"As printed, (20) overshoots, and where $II < 1/\sqrt{3}$ it leaves a larger error "
        f"than it found: at {np.sum(printed > 1)} of {len(printed)} meters",
    )


def claims(settings: Settings, trials: pd.DataFrame) -> list[Claim]:
    depends_on = (*DEPENDS_ON, "threshold", "alpha", "error_counts", "simultaneous_size")
    in_full = ratio(trials, COMPOSED, WLS)
    helps, main = ratio(trials, PAPER, WLS), ratio(trials, COMPOSED, REMOVAL)
    others = [
        ratio(trials, PAPER, REMOVAL),
        ratio(trials, CORRECTION, REMOVAL),
        ratio(trials, SAFEGUARDED, REMOVAL, "constant"),
    ]
    return [
        _one_correction(settings),
        Claim(
            id="procedure_repairs",
            where="Section V",
            statement="With the root in (20), the whole procedure improves an estimate that gross "
            "errors have spoilt",
            published="proposed, with no numbers",
            measured=in_full,
            rule="with (18), the root in (20) and proportional noise, its error over that of "
            "plain WLS is below 1",
            holds=in_full.below(1),
            depends_on=depends_on,
            note=f"With WLS in place of (18) the ratio is {helps}",
        ),
        Claim(
            id="procedure_is_better",
            where="Remark 4, Section V",
            statement="The whole procedure improves on the classical one, which assumes one error",
            published="proposed, with no numbers",
            measured=main,
            rule="with (18) and the root in (20), its error over that of LNRT with removal is "
            "below 0.9",
            holds=main.below(0.9),
            depends_on=(*depends_on, "sigma"),
            correction=Correction(
                reading="with WLS in place of (18), with the meters' weights, or with their σ as "
                "the floor",
                holds=any_of(other.below(0.9) for other in others),
                measured=min(others, key=lambda other: other.value),
            ),
        ),
    ]
