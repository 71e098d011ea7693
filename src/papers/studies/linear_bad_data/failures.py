"""What our own experiments on the network found, in tables and in words."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from papers import bounds
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import mean, median, proportion, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data import causes
from papers.studies.linear_bad_data.causes import (
    ALL_FLOWS,
    FROM_TRUTH,
    LENIENT_TOLERANCE,
    LITERAL,
    LOUD,
    MEGAWATTS,
    ORACLE,
    PAPERS,
    PLACED,
    PRINTED,
    QUIET,
    RANDOM,
    RELIABLE_SHARE,
    REPAIRED,
    RHO,
    SAFEGUARDED,
    VOLTAGE,
)
from papers.studies.linear_bad_data.metering import PLACEMENTS, PowerGrid
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import RESOLUTION, middle_of
from papers.studies.wording import joined, moves

# Each suspect, the change that tests it, and that change's row and noise level in the table.
NOISE, FEW_METERS = "the noise", "the lack of meters that check each other"
LEVEL, OVERSHOOT = "the poorly known voltage level", "overshooting"
REMEDIES = {
    NOISE: ("a tenth of the noise", PRINTED, QUIET),
    FEW_METERS: ("flow meters on every branch", ALL_FLOWS, PAPERS),
    LEVEL: ("one voltage reading", VOLTAGE, PAPERS),
    OVERSHOOT: ("the safeguard", SAFEGUARDED, PAPERS),
}


def without_noise(run: Run[Settings], grid: PowerGrid) -> Prose:
    """Say how many of the flips the best weight finds when nothing else is wrong."""
    s, added = run.settings, causes.sign_flips(run.settings, grid)[: grid.model.m]
    fit = partial(causes.iterate, max_iterations=s.max_iterations)
    errors = {lam: grid.score(fit, added, lam=lam)["error"] for lam in s.grid_search_lams}
    lam, flipped = min(errors, key=errors.__getitem__), np.flatnonzero(np.abs(added) > RESOLUTION)
    labels = np.array(grid.model.meters.labels(grid.model.network))
    idle = _at_buses(labels[np.setdiff1d(grid.injection_rows(s.flipped_p, s.flipped_q), flipped)])
    idle = f"A wrong sign does not change {idle}, where the reading is 0. " * bool(idle)
    if errors[lam] >= grid.lost or not len(flipped):
        return Prose(idle + "Even with no noise, every weight's fit is lost." * bool(len(flipped)))
    residual = fit(grid.model, grid.model.h(grid.x) + added, lam=lam).residual
    found = np.abs(residual - added)[flipped] <= np.abs(added[flipped]) / 2
    balance = bounds.balance_constant(grid.jacobian(), flipped).value
    lost = _at_buses(labels[flipped][~found])
    return Prose(
        f"""{idle}The flips spoil {_at_buses(labels[flipped])}. With no noise at all, the best
        weight, λ = {lam:g}, recovers {found.sum()} of these {len(flipped)} to within half the
        error's size.{f" It misses {lost}." * bool(lost)} For this set of readings and the tangent
        at the truth, $C$ is {balance:.2g}; the linear theorem asks for more than 1."""
    )


def observability(grid: PowerGrid) -> Prose:
    plain, anchored = grid.singular_values(), grid.with_voltage().singular_values()
    weakest = np.linalg.svd(grid.jacobian())[2][-1]
    magnitudes = weakest[-grid.model.network.n_buses :]
    level = magnitudes.sum() ** 2 / len(magnitudes)
    return Prose(
        f"""With P and Q readings alone, the singular values of $H$ run from {plain[0]:.3g} down to
        {plain[-1]:.2g}, so noise along the weakest direction is magnified {1 / plain[-1]:.2g}
        times. A common shift of all voltage magnitudes makes up {level:.0%} of that direction. One
        voltage reading takes the smallest singular value to {anchored[-1]:.2g}."""
    )


def changes_table(run: Run[Settings], fits: pd.DataFrame) -> Table:
    s = run.settings
    order = [PRINTED, SAFEGUARDED, FROM_TRUTH, ORACLE, PLACED, VOLTAGE, ALL_FLOWS, REPAIRED]
    worse = _share_worse(fits).loc[[*order, MEGAWATTS, LITERAL]]
    data = pd.DataFrame(
        {
            f"Worse than flat (%), σ = {multiple * s.grid_sigma:g}": (100 * column).round()
            for multiple, column in worse.items()
        }
    )
    usual = fits[fits["multiple"] == PAPERS].groupby("change")["error"]
    data[f"Median error, σ = {s.grid_sigma:g}"] = usual.agg(median)
    return Table(
        "network_causes",
        data.rename_axis("Change").reset_index(),
        f"""One change at a time, at λ = {middle_of(s.grid_lams):g} with {RHO:.0%} of the readings
        wrong: {fits["trial"].nunique()} trials at each noise level σ, in pu. Errors are in pu and
        rad. These draws are not those of Fig. 7, so like entries differ by chance.""",
        shows=f"""At σ = {s.grid_sigma:g} pu, {worse[PAPERS][PRINTED]:.0%} of the fits as printed
        end worse than the flat start. With {REPAIRED}, {worse[PAPERS][REPAIRED]:.0%} do.""",
    )


def explanation(run: Run[Settings], grid: PowerGrid, fits: pd.DataFrame) -> Prose:
    sigma, worse = run.settings.grid_sigma, _share_worse(fits)
    gain = float(np.sqrt(np.sum(grid.singular_values() ** -2.0)))
    chief = culprit(fits)

    def lead(subject: str, *suspects: str) -> str:
        if chief is None:
            return f"**{subject}.**"
        return f"**{subject}** matters {'most' if chief in suspects else 'less'} in this run."

    astray = worse[PAPERS][FROM_TRUTH]
    why = ": in those draws the cost itself prefers a wrong state to the true one" if astray else ""
    return Prose(
        f"""{lead("The noise", NOISE)} Half of the true readings are below
        {np.median(np.abs(grid.model.h(grid.x))):.2g} pu. With no bad data at all, least squares is
        about {gain:.2g}σ off, which passes the flat start's error at
        σ = {grid.nothing.error / gain:.2g} pu. At σ = {LOUD * sigma:g} pu, the oracle ends worse
        than the flat start in {worse[LOUD][ORACLE]:.0%} of the fits.

        {lead("The metering", FEW_METERS, LEVEL)} At σ = {sigma:g} pu the share is
        {worse[PAPERS][PRINTED]:.0%} as printed, against the oracle's {worse[PAPERS][ORACLE]:.0%}.
        It is {worse[PAPERS][PLACED]:.0%} with as many flow meters {PLACEMENTS["checking"]},
        {worse[PAPERS][VOLTAGE]:.0%} with one voltage reading, and {worse[PAPERS][ALL_FLOWS]:.0%}
        with flows on every branch. At a tenth of that noise it is {worse[QUIET][PRINTED]:.0%} as
        printed, and {worse[QUIET][ALL_FLOWS]:.0%} with every flow.

        {lead("The iteration", OVERSHOOT)} With the safeguard, the share
        {moves(f"{worse[PAPERS][PRINTED]:.0%}", f"{worse[PAPERS][SAFEGUARDED]:.0%}")}. Started at
        the true state, the safeguarded fit ends worse than the flat start in {astray:.0%}{why}."""
    )


def culprit(fits: pd.DataFrame) -> str | None:
    """Return the suspect whose remedy leaves the fewest failures, if it helps and has no equal."""
    left = _left_by_remedies(fits)
    _, row, level = REMEDIES[left.index[0]]
    useful = fits.pivot_table(index="trial", columns=["change", "multiple"], values="useful")
    helps = mean(useful[row, level].astype(float) - useful[PRINTED, PAPERS].astype(float)).above(0)
    return str(left.index[0]) if helps and left.iloc[0] < left.iloc[1] else None


def summary(run: Run[Settings], fits: pd.DataFrame) -> Prose:
    left, chief = _left_by_remedies(fits), culprit(fits)
    setting = f"With {RHO:.0%} of the readings wrong and noise of {run.settings.grid_sigma:g} pu"
    if not _as_printed(fits):
        return Prose(
            f"""{setting}, none of the middle weight's {fits["trial"].nunique()} fits ends worse
            than the flat start. So this run has no failure to explain."""
        )
    shares = joined([f"{left[suspect]:.0%} with {REMEDIES[suspect][0]}" for suspect in left.index])
    finding = f"That points to {chief} as the chief culprit" if chief else "No suspect stands out"
    return Prose(
        f"""{setting}, {_as_printed(fits):.0%} of the middle weight's fits end worse than the flat
        start. The share is {shares}. {finding}."""
    )


def best_remedy(fits: pd.DataFrame) -> str:
    chief = culprit(fits)
    if chief is None:
        return ""
    return f"""On this run's grid, some fits end worse than their first guess; our best cure was
    {REMEDIES[chief][0]}."""


def _as_printed(fits: pd.DataFrame) -> float:
    return float(_share_worse(fits)[PAPERS][PRINTED])


def _left_by_remedies(fits: pd.DataFrame) -> pd.Series:
    worse = _share_worse(fits)
    left = {suspect: worse[level][row] for suspect, (_, row, level) in REMEDIES.items()}
    return pd.Series(left).sort_values(kind="stable")


def _share_worse(fits: pd.DataFrame) -> pd.DataFrame:
    return 1 - fits.pivot_table(index="change", columns="multiple", values="useful")


def choices_table(run: Run[Settings], fits: pd.DataFrame) -> Table:
    columns = {
        "Settled": ("converged", proportion),
        "Nearer than flat": ("useful", proportion),
        "Both": ("works", proportion),
    }
    works = fits[fits["Errors"] == RANDOM].groupby(["Flow meters", "λ"])["works"].mean()
    placement, lam = max(works.index, key=works.__getitem__)
    return Table(
        "choices",
        summarise(fits, ["Errors", "Flow meters", "λ"], **columns),
        f"""Shares of {fits["trial"].nunique()} fits of the printed iteration, on P and Q readings
        with noise of {run.settings.grid_sigma:g} pu, and {RHO:.0%} wrong at random or the flips of
        Fig. 6. Here a fit may take {4 * run.settings.max_iterations} steps, and has settled when
        one is below {LENIENT_TOLERANCE:g}. This rule and fresh draws set these shares apart from
        those above.""",
        shows=f"""With random errors, the best row has λ = {lam} and the flow meters {placement}.
        In {np.sum(works > RELIABLE_SHARE) or "none"} of those {len(works)} rows do more than
        {RELIABLE_SHARE:.0%} of the fits both settle and beat the flat start.""",
    )


def _at_buses(labels: Iterable[str]) -> str:
    """Put labels such as P2 and Q30 in words."""
    buses: dict[str, list[str]] = {}
    for label in labels:
        buses.setdefault(label[0], []).append(label[1:])
    return ", and ".join(
        f"{kind} at {'buses' if len(at) > 1 else 'bus'} {joined(at)}" for kind, at in buses.items()
    )
