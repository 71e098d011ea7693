"""Why so many fits on the network fail: the noise, the meters or the method."""

from dataclasses import replace

import numpy as np
import pandas as pd

from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import median
from papers.lab.run import Run
from papers.studies.linear_bad_data.metering import PLACEMENTS, PowerGrid
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import MIDDLE
from papers.studies.linear_bad_data.wording import joined, moves

# As many wrong readings as in the sign-flip experiment, and as in the authors' next paper.
RHO = 0.06
# The noise levels tried, as multiples of the paper's.
QUIET, PAPERS, LOUD = 0.1, 1, 4
MW_PER_PU = 100

PRINTED, SAFEGUARDED = "as printed", "method: safeguarded"
FROM_TRUTH, ORACLE = "method: safeguarded, started at the truth", "method: the oracle"
PLACED, VOLTAGE = "meters: flows placed to check the others", "meters: one voltage added"
ALL_FLOWS, REPAIRED = "meters: flows on every branch", "every flow, a voltage and the safeguard"
MEGAWATTS, LITERAL = "scale: noise and errors in MW", "state: Gaussian, of length 1"

# Each suspect, the change that tests it, and that change's row and noise level in the table.
NOISE, FEW_METERS = "the noise", "the lack of meters that check each other"
LEVEL, OVERSHOOT = "the poorly known voltage level", "overshooting"
REMEDIES = {
    NOISE: ("a tenth of the noise", PRINTED, QUIET),
    FEW_METERS: ("flow meters on every branch", ALL_FLOWS, PAPERS),
    LEVEL: ("one voltage reading", VOLTAGE, PAPERS),
    OVERSHOOT: ("the safeguard", SAFEGUARDED, PAPERS),
}


def observability(run: Run[Settings]) -> Prose:
    grid = PowerGrid.of(run.settings)
    plain, anchored = grid.singular_values(), PowerGrid.of(run.settings, True).singular_values()
    weakest = np.linalg.svd(np.asarray(grid.model.jacobian(grid.x)))[2][-1]
    magnitudes = weakest[-grid.model.network.n_buses :]
    level = magnitudes.sum() ** 2 / len(magnitudes)
    return Prose(
        f"""With P and Q readings alone, the singular values of $H$ run from {plain[0]:.3g} down to
        {plain[-1]:.2f}, so noise along the weakest direction is magnified {1 / plain[-1]:.2g}
        times. A common shift of all voltage magnitudes makes up {level:.0%} of that direction. One
        voltage reading takes the smallest singular value to {anchored[-1]:.2f}."""
    )


def one_change_at_a_time(run: Run[Settings]) -> pd.DataFrame:
    """Fit with the middle weight, changing the method, the meters or the scale."""
    s, lam = run.settings, run.settings.grid_lams[MIDDLE]
    ours, everywhere = PowerGrid.of(s), _every_flow(s)
    same_readings = {
        PRINTED: ours,
        SAFEGUARDED: ours.with_safeguard(),
        FROM_TRUTH: replace(ours.with_safeguard(), start=ours.x),
        PLACED: PowerGrid.of(s, rule="checking"),
        VOLTAGE: PowerGrid.of(s, anchored=True),
    }
    more_readings = {
        ALL_FLOWS: PowerGrid.of(everywhere),
        REPAIRED: PowerGrid.of(everywhere, anchored=True).with_safeguard(),
    }

    def trial(rng: np.random.Generator) -> list[dict[str, object]]:
        rows: list[dict[str, object]] = []
        for multiple in (QUIET, PAPERS, LOUD):
            sigma = multiple * s.grid_sigma
            noise, errors = ours.noise(rng, sigma), ours.gross_errors(rng, RHO, s.grid_error_sigma)
            added = noise + errors
            more = more_readings[REPAIRED].disturbance(rng, sigma, RHO, s.grid_error_sigma)
            state = rng.standard_normal(len(ours.x))
            literal = replace(ours, x=state / np.linalg.norm(state))
            fits = {name: scored(grid, added, lam) for name, grid in same_readings.items()}
            fits |= {name: scored(grid, more, lam) for name, grid in more_readings.items()}
            fits[ORACLE] = _outcome(ours, *ours.oracle_fit(noise, errors != 0))
            fits[MEGAWATTS] = scored(ours, added / MW_PER_PU, lam)
            if multiple == PAPERS:
                fits[LITERAL] = scored(literal, added, lam)
            rows += [{"change": name, "multiple": multiple} | fit for name, fit in fits.items()]
        return rows

    return run.simulate("causes", trial, 100)


def table(run: Run[Settings], fits: pd.DataFrame) -> Table:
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
        f"""One change at a time, at λ = {s.grid_lams[MIDDLE]:g} with {RHO:.0%} of the readings
        wrong: {fits["trial"].nunique()} trials at each noise level σ, in pu. Errors are in pu and
        rad. These draws are not those of Fig. 7, so like entries differ by chance.""",
        shows=f"""At σ = {s.grid_sigma:g} pu, {worse[PAPERS][PRINTED]:.0%} of the fits as printed
        end worse than the flat start. With {REPAIRED}, {worse[PAPERS][REPAIRED]:.0%} do.""",
    )


def explanation(run: Run[Settings], fits: pd.DataFrame) -> Prose:
    grid, sigma, worse = PowerGrid.of(run.settings), run.settings.grid_sigma, _share_worse(fits)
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
    return str(left.index[0]) if left.iloc[0] < min(left.iloc[1], _as_printed(fits)) else None


def summary(run: Run[Settings], fits: pd.DataFrame) -> Prose:
    left, chief = _left_by_remedies(fits), culprit(fits)
    shares = joined([f"{left[suspect]:.0%} with {REMEDIES[suspect][0]}" for suspect in left.index])
    finding = f"That points to {chief} as the chief culprit" if chief else "No suspect stands out"
    return Prose(
        f"""With {RHO:.0%} of the readings wrong and noise of {run.settings.grid_sigma:g} pu,
        {_as_printed(fits):.0%} of the middle weight's fits end worse than the flat start. The share
        is {shares}. {finding}."""
    )


def best_remedy(fits: pd.DataFrame) -> str:
    chief = culprit(fits)
    if chief is None:
        return ""
    return f"""On the paper's grid, some fits end worse than their first guess; our best cure was
    {REMEDIES[chief][0]}."""


def _as_printed(fits: pd.DataFrame) -> float:
    return float(_share_worse(fits)[PAPERS][PRINTED])


def _left_by_remedies(fits: pd.DataFrame) -> pd.Series:
    worse = _share_worse(fits)
    left = {suspect: worse[level][row] for suspect, (_, row, level) in REMEDIES.items()}
    return pd.Series(left).sort_values(kind="stable")


def _every_flow(settings: Settings) -> Settings:
    return settings.model_copy(update={"flow_share": 1.0})


def _share_worse(fits: pd.DataFrame) -> pd.DataFrame:
    return 1 - fits.pivot_table(index="change", columns="multiple", values="useful")


def scored(grid: PowerGrid, added: np.ndarray, lam: float) -> dict[str, object]:
    return _outcome(grid, *grid.fit(added, lam))


def _outcome(grid: PowerGrid, error: float, converged: bool) -> dict[str, object]:
    useful = error <= grid.nothing.error
    return {"error": error, "converged": converged, "useful": useful, "works": useful and converged}
