"""How often the iteration converges, and how much the choices that the paper leaves open matter."""

from dataclasses import replace

import numpy as np
import pandas as pd

from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import Interval, mean, median, proportion, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data.metering import ERROR_CAP, SETUP, PowerGrid
from papers.studies.linear_bad_data.network_sweeps import METER_SETS
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import MIDDLE

# As many wrong readings as in the sign-flip experiment, and as in the authors' next paper.
RHO = 0.06
RELIABLE_SHARE = 0.9


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Fit the same readings with and without the safeguard and the voltage reading."""
    s = run.settings
    grids = dict(zip(METER_SETS, (PowerGrid.of(s), PowerGrid.of(s, anchored=True)), strict=True))

    def trial(rng: np.random.Generator) -> list[dict[str, object]]:
        added = grids[METER_SETS[0]].disturbance(rng, s.grid_sigma, RHO, s.grid_error_sigma)
        return [
            {"Meters": meters, "Iteration": iteration, "lam": lam}
            | _outcome(*grid.fit(added, lam, safeguarded=iteration == "safeguarded"))
            for meters, grid in grids.items()
            for iteration in ("as printed", "safeguarded")
            for lam in s.grid_lams
        ]

    return run.simulate("convergence", trial, 100)


def table(run: Run[Settings], fits: pd.DataFrame) -> Table:
    groups = fits.assign(failed=~fits["converged"]).groupby(
        ["Meters", "Iteration", "lam"], sort=False
    )
    data = groups.agg(**{"Not converged": ("failed", "sum"), "Lost": ("lost", "sum")})
    data["Median error"] = [median(errors) for _, errors in groups["error"]]
    return Table(
        "convergence",
        data.reset_index().rename(columns={"lam": "λ"}),
        f"""Failures in {fits["trial"].nunique()} trials with {RHO:.0%} of the readings wrong and at
        most {run.settings.max_iterations} iterations. Errors are in pu and rad.""",
    )


def converging(fits: pd.DataFrame, meters: int, iteration: str) -> Interval:
    chosen = fits[(fits["Meters"] == METER_SETS[meters]) & (fits["Iteration"] == iteration)]
    return mean(chosen.groupby("trial")["converged"].mean())


def claims(fits: pd.DataFrame) -> list[Claim]:
    printed, repaired = converging(fits, 0, "as printed"), converging(fits, 1, "safeguarded")
    safeguarded = converging(fits, 0, "safeguarded")
    lost = fits.query("Meters == @METER_SETS[0] and Iteration == 'as printed'")["lost"].mean()
    return [
        Claim(
            id="iteration_converges",
            where="Sections I and V",
            statement="On the 30-bus system, the iteration settles from a flat start",
            published="works well",
            measured=printed,
            rule=f"over the three λ, more than {RELIABLE_SHARE:.0%} of the fits converge",
            holds=printed.above(RELIABLE_SHARE),
            depends_on=(*SETUP, "grid_sigma", "grid_error_sigma", "grid_lams"),
            correction=Correction(
                reading="one voltage reading is added and the steps are safeguarded",
                holds=repaired.above(RELIABLE_SHARE),
                measured=repaired,
            ),
            note=f"""As printed, on our choice of flow meters, {printed.value:.0%} of the fits
            converge and {lost:.0%} end far from the truth. With a safeguard {safeguarded.value:.0%}
            converge, and with a voltage reading as well {repaired.value:.0%}""",
            headline=True,
        )
    ]


def summary(fits: pd.DataFrame) -> str:
    printed, repaired = converging(fits, 0, "as printed"), converging(fits, 1, "safeguarded")
    return f"""On the power network the printed iteration converges in {printed.value:.0%} of the
    fits; with one voltage reading and a safeguard, in {repaired.value:.0%}."""


def observability(run: Run[Settings]) -> Prose:
    grid = PowerGrid.of(run.settings)
    plain, anchored = grid.singular_values(), PowerGrid.of(run.settings, True).singular_values()
    weakest = np.linalg.svd(np.asarray(grid.model.jacobian(grid.x)))[2][-1]
    magnitudes = weakest[-grid.model.network.n_buses :]
    level = magnitudes.sum() ** 2 / len(magnitudes)
    return Prose(
        f"""With P and Q readings alone, the Jacobian's singular values run from {plain[0]:.3g} down
        to {plain[-1]:.2g}, and {level:.0%} of the weakest direction is a common shift of all
        voltage magnitudes. Noise along it is magnified {1 / plain[-1]:.2g} times. One voltage
        reading lifts the smallest singular value to {anchored[-1]:.2g}."""
    )


def choices(run: Run[Settings]) -> Table:
    s = run.settings
    ours, lam = PowerGrid.of(s), s.grid_lams[MIDDLE]
    grids = {
        "flow meters spread over the branch list (ours)": ours,
        "flow meters on the first branches": PowerGrid.of(s, rule="first"),
        "flow meters on the last branches": PowerGrid.of(s, rule="last"),
        "four times the iterations": replace(ours, max_iterations=4 * s.max_iterations),
    }

    def trial(rng: np.random.Generator) -> list[dict[str, object]]:
        added = ours.disturbance(rng, s.grid_sigma, RHO, s.grid_error_sigma)
        state = rng.standard_normal(len(ours.x))
        literal = {"a Gaussian state of length 1": replace(ours, x=state / np.linalg.norm(state))}
        return [
            {"Choice": choice} | _outcome(*grid.fit(added, lam))
            for choice, grid in (grids | literal).items()
        ]

    fits = run.simulate("choices", trial, 100)
    columns = {"Share converged": ("converged", proportion), "Median error": ("error", median)}
    return Table(
        "choices",
        summarise(fits, ["Choice"], **columns),
        f"""The printed iteration at λ = {lam:g} on P and Q readings, under other choices:
        {fits["trial"].nunique()} trials with {RHO:.0%} of the readings wrong.""",
    )


def _outcome(error: float, converged: bool) -> dict[str, object]:
    return {"error": error, "converged": converged, "lost": error >= ERROR_CAP}
