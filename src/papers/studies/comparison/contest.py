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
from papers.studies.comparison.scenarios import METERINGS, Bench, Draw, bench, draw
from papers.studies.comparison.settings import Settings

Row = dict[str, Any]
# A scenario with its share of bad readings.
Case = tuple[str, float]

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


Solver = Callable[[str, Bench, Draw], Outcome]


def benches(settings: Settings, network: str, meterings: Iterable[str] = METERINGS) -> list[Bench]:
    sizes = settings.smallest_error, settings.largest_error
    noise = settings.sigma_power, settings.sigma_voltage
    return [bench(network, each, *noise, sizes, settings.snapshots) for each in meterings]


def solve(method: str, bench: Bench, data: Draw, **options: float) -> Outcome:
    """Run a method of ``papers.estimate``, on the first snapshot unless it joins several."""
    chosen = METHODS[method]
    y = data.y if chosen.joins_snapshots else data.y[:, 0].copy()
    try:
        fit = chosen.function(bench.model, y, bench.sigma, bench.model.flat_start(), **options)
    except UnobservableError:
        return Outcome(None, np.zeros(len(y), dtype=bool), False)
    x = fit.x.reshape(len(fit.x), -1)[:, 0].copy()
    return Outcome(x, fit.bad.reshape(len(y), -1)[:, 0], fit.converged, fit)


def flagging(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the methods that flag readings."""
    return trials[[METHODS[name].flags_readings for name in trials["method"]]]


def draws(bench: Bench, cases: Iterable[Case], key: int) -> Iterator[tuple[Row, Draw]]:
    """Yield each case's labels and draw. All have the same state and noise."""
    for scenario, rho in cases:
        data = draw(bench, scenario, rho, np.random.default_rng([key, bench.model.m]))
        labels = {"network": bench.network, "metering": bench.metering, "scenario": scenario}
        yield labels | {"rho": rho, "oracle": _oracle_error(bench, data, scenario)}, data


def score(bench: Bench, data: Draw, outcome: Outcome, oracle_error: float) -> Row:
    bad, error = data.bad, squared_error(bench, outcome.x, data.state)
    return {
        # The oracle's own fit, found by another route, differs from it by round-off.
        "error": oracle_error if abs(error - oracle_error) < 1e-4 * oracle_error else error,
        "found": outcome.bad[bad].mean() if bad.any() else 1.0,
        "false_alarms": 100 * outcome.bad[~bad].sum() / max((~bad).sum(), 1),
        "alarm": bool(outcome.bad.any()),
        "failed": not outcome.converged,
    }


def squared_error(bench: Bench, estimate: Vector | None, state: Vector) -> float:
    """Return the voltages' squared error, in units of what clean readings give on average.

    No answer, or one worse than the flat start, is scored as the flat start.
    """
    model = bench.model
    answers = [model.flat_start()] if estimate is None else [model.flat_start(), estimate]
    gaps = (model.voltages(x) - model.voltages(state) for x in answers)
    return min(float(np.vdot(gap, gap).real) for gap in gaps) / bench.clean_error


def trial(
    metered: Sequence[Bench],
    cases: Sequence[Case],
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
        for labels, data in draws(each, cases, key)
        for method in methods
    ]


def contest(
    run: Run[Settings],
    name: str,
    cases: Sequence[Case],
    effort: int,
    methods: Sequence[str] = tuple(METHODS),
    solver: Solver = solve,
    on_first: Sequence[Case] = (),
) -> pd.DataFrame:
    """Run the methods on all networks, each about ``effort`` / buses times.

    On the first network, ``on_first`` takes the place of ``cases`` if it is given.
    """
    experiments = [
        Experiment(
            f"{name} {network}",
            partial(trial, [each], (place == 0 and on_first) or cases, methods, solver),
            trial_count(each, effort),
        )
        for place, network in enumerate(run.settings.networks)
        for each in benches(run.settings, network)
    ]
    # The large networks come last, and have few but slow trials.
    frames = run.simulate_together(experiments[::-1])[::-1]
    return pd.concat(frames, ignore_index=True)


def trial_count(bench: Bench, effort: int) -> int:
    return max(round(effort / bench.model.network.n_buses), 1)


def median_ratio(rows: pd.DataFrame) -> Interval:
    return ratio_of_medians(rows["error"], rows["oracle"])


def mean_ratio(rows: pd.DataFrame) -> Interval:
    return ratio_of_means(rows["error"], rows["oracle"])


def draw_counts(trials: pd.DataFrame) -> str:
    counts = trials.groupby("network", sort=False)["trial"].nunique()
    return ", ".join(f"{count} on {network}" for network, count in counts.items())


def _oracle_error(bench: Bench, data: Draw, scenario: str) -> float:
    # Without the meters of a stealth attack nothing is observable, so its oracle undoes the attack.
    bad = data.bad & (scenario != "stealth")
    fit = oracle(bench.model, data.honest[:, 0], bench.sigma, data.state, bad=bad)
    return squared_error(bench, fit.x, data.state)
