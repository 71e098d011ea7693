"""Give every method the same draws, and score it against the oracle."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.arrays import Mask, Vector
from papers.errors import UnobservableError
from papers.estimators.methods import METHODS
from papers.estimators.oracle import oracle
from papers.estimators.result import Fit
from papers.lab.intervals import Interval, ratio_of_means, ratio_of_medians
from papers.lab.monte_carlo import Experiment
from papers.lab.run import Run
from papers.studies.comparison.scenarios import METERINGS, ContestGrid, Draw, contest_grid, draw
from papers.studies.comparison.settings import Settings

Row = dict[str, Any]
# A scenario with its share of bad readings.
Condition = tuple[str, float]

# The settings that every claim on these draws rests on.
SETUP = (
    *("networks", "sigma_power", "sigma_voltage", "smallest_error", "largest_error"),
    *("rho", "trials"),
)


@dataclass(frozen=True)
class Outcome:
    """A method's answer for the first snapshot; ``x`` is None if it has none."""

    x: Vector | None
    bad: Mask
    converged: bool
    fit: Fit | None = None


Solver = Callable[[str, ContestGrid, Draw], Outcome]


def contest_grids(
    settings: Settings, network: str, meterings: Iterable[str] = METERINGS
) -> list[ContestGrid]:
    sizes = settings.smallest_error, settings.largest_error
    noise = settings.sigma_power, settings.sigma_voltage
    return [contest_grid(network, each, *noise, sizes, settings.snapshots) for each in meterings]


def solve(method: str, grid: ContestGrid, data: Draw, **options: float) -> Outcome:
    """Run a method of ``papers.estimate``, on the first snapshot unless it joins several."""
    chosen = METHODS[method]
    y = data.y if chosen.joins_snapshots else data.y[:, 0].copy()
    try:
        fit = chosen.function(grid.model, y, grid.sigma, grid.model.flat_start(), **options)
    except UnobservableError:
        return Outcome(None, np.zeros(len(y), dtype=bool), False)
    x = fit.x.reshape(len(fit.x), -1)[:, 0].copy()
    return Outcome(x, fit.bad.reshape(len(y), -1)[:, 0], fit.converged, fit)


def flagging(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the methods that flag readings."""
    return trials[[METHODS[name].flags_readings for name in trials["method"]]]


def draws(
    grid: ContestGrid, conditions: Iterable[Condition], key: int
) -> Iterator[tuple[Row, Draw]]:
    """Yield each case's labels and draw. All have the same state and noise."""
    for scenario, rho in conditions:
        data = draw(grid, scenario, rho, np.random.default_rng([key, grid.model.m]))
        labels = {"network": grid.network, "metering": grid.metering, "scenario": scenario}
        yield labels | {"rho": rho, "oracle": _oracle_error(grid, data, scenario)}, data


def score(grid: ContestGrid, data: Draw, outcome: Outcome, oracle_error: float) -> Row:
    bad, error = data.bad, squared_error(grid, outcome.x, data.state)
    flat = squared_error(grid, None, data.state)
    return {
        # The oracle's own fit, found by another route, differs from it by round-off.
        "error": oracle_error if abs(error - oracle_error) < 1e-4 * oracle_error else error,
        "flat": flat,
        "worse": error >= flat,
        "found": outcome.bad[bad].mean() if bad.any() else 1.0,
        "false_alarms": 100 * outcome.bad[~bad].sum() / max((~bad).sum(), 1),
        "alarm": bool(outcome.bad.any()),
        "failed": not outcome.converged,
    }


def squared_error(grid: ContestGrid, estimate: Vector | None, state: Vector) -> float:
    """Return the voltages' squared error, in units of what clean readings give on average.

    No answer, or one worse than the flat start, is scored as the flat start.
    """
    model = grid.model
    answers = [model.flat_start()] if estimate is None else [model.flat_start(), estimate]
    gaps = (model.voltages(x) - model.voltages(state) for x in answers)
    return min(float(np.vdot(gap, gap).real) for gap in gaps) / grid.clean_error


def trial(
    metered: Sequence[ContestGrid],
    conditions: Sequence[Condition],
    methods: Sequence[str],
    solver: Solver,
    rng: Generator,
) -> list[Row]:
    key = int(rng.integers(2**63))
    return [
        labels
        | {"method": method}
        | score(each, data, solver(method, each, data), labels["oracle"])
        for each in metered
        for labels, data in draws(each, conditions, key)
        for method in methods
    ]


def contest(
    run: Run[Settings],
    name: str,
    conditions: Sequence[Condition],
    trials_times_buses: int,
    methods: Sequence[str] = tuple(METHODS),
    solver: Solver = solve,
    on_first: Sequence[Condition] = (),
) -> pd.DataFrame:
    """Run the methods on all networks, each about ``trials_times_buses`` / buses times.

    On the first network, ``on_first`` takes the place of ``conditions`` if it is given.
    """
    experiments = [
        Experiment(
            f"{name} {network}",
            partial(trial, [each], (place == 0 and on_first) or conditions, methods, solver),
            trial_count(each, trials_times_buses),
        )
        for place, network in enumerate(run.settings.networks)
        for each in contest_grids(run.settings, network)
    ]
    # The large networks come last, and have few but slow trials.
    frames = run.simulate_together(experiments[::-1])[::-1]
    return pd.concat(frames, ignore_index=True)


def trial_count(grid: ContestGrid, trials_times_buses: int) -> int:
    return max(round(trials_times_buses / grid.model.network.n_buses), 1)


def median_ratio(rows: pd.DataFrame) -> Interval:
    return ratio_of_medians(rows["error"], rows["oracle"])


def mean_ratio(rows: pd.DataFrame) -> Interval:
    return ratio_of_means(rows["error"], rows["oracle"])


def against_flat_start(rows: pd.DataFrame, centre: str = "median") -> Row:
    """Return the flat start's error over the oracle's, and the share of fits that are no better."""
    flat, best = rows[["flat", "oracle"]].agg(centre)
    return {"doing_nothing": flat / best, "worse_than_nothing": rows["worse"].mean()}


def draw_counts(trials: pd.DataFrame) -> str:
    counts = trials.groupby("network", sort=False)["trial"].nunique()
    return ", ".join(f"{count} on {network}" for network, count in counts.items())


def _oracle_error(grid: ContestGrid, data: Draw, scenario: str) -> float:
    # Without the meters of a stealth attack nothing is observable, so its oracle undoes the attack.
    bad = data.bad & (scenario != "stealth")
    fit = oracle(grid.model, data.honest[:, 0], grid.sigma, data.state, bad=bad)
    return squared_error(grid, fit.x, data.state)
