"""Our own experiments on the network: why fits fail, and what the paper leaves open."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Mask, Vector
from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.estimators.result import Fit
from papers.estimators.wls import refit
from papers.grid import GridModel
from papers.lab.run import Run
from papers.studies.linear_bad_data.metering import PLACEMENTS, PowerGrid
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import middle_of

# As many wrong readings as in the sign-flip experiment, and as in the authors' next paper.
RHO = 0.06
# The noise levels tried, as multiples of the paper's.
QUIET, PAPERS, LOUD = 0.1, 1, 4
TOLERANCE = 1e-5
# A fit whose steps are this small has settled for any practical purpose.
LENIENT_TOLERANCE = 0.01
RELIABLE_SHARE = 0.9
RANDOM, FLIPS = "random (Fig. 7)", "sign flips (Fig. 6)"

PRINTED, SAFEGUARDED = "as printed", "method: safeguarded"
FROM_TRUTH, ORACLE = "method: safeguarded, started at the truth", "method: the oracle"
PLACED, VOLTAGE = "meters: flows placed to check the others", "meters: one voltage added"
ALL_FLOWS, REPAIRED = "meters: flows on every branch", "every flow, a voltage and the safeguard"
MEGAWATTS, LITERAL = "scale: noise and errors in MW", "state: Gaussian, of length 1"


def iterate(model: GridModel, y: Vector, start: Vector | None = None, **options: Any) -> Fit:
    start = model.flat_start() if start is None else start
    options = {"safeguarded": False, "tol": TOLERANCE} | options
    return nonlinear_mixed_norm(model, y, 1.0, start, **options)


def one_change_at_a_time(run: Run[Settings], grid: PowerGrid) -> pd.DataFrame:
    """Fit with the middle weight, changing the method, the meters or the scale."""
    s, every = run.settings, grid.with_flows("all")
    printed = partial(iterate, lam=middle_of(s.grid_lams), max_iterations=s.max_iterations)
    guarded = partial(printed, safeguarded=True, max_iterations=2 * s.max_iterations)
    same_readings = {
        PRINTED: (grid, printed),
        SAFEGUARDED: (grid, guarded),
        FROM_TRUTH: (grid, partial(guarded, start=grid.x)),
        PLACED: (grid.with_flows("checking"), printed),
        VOLTAGE: (grid.with_voltage(), printed),
    }
    more_readings = {ALL_FLOWS: (every, printed), REPAIRED: (every.with_voltage(), guarded)}

    def oracle(model: GridModel, y: Vector, wrong: Mask) -> Fit:
        return refit(model, y, 1.0, grid.x, wrong[: model.m], tol=TOLERANCE)

    def trial(rng: np.random.Generator) -> list[dict[str, object]]:
        rows: list[dict[str, object]] = []
        for multiple in (QUIET, PAPERS, LOUD):
            noise, errors = _draw(grid, rng, multiple * s.grid_sigma, s.grid_error_sigma)
            added, more = (
                noise + errors,
                np.add(*_draw(every, rng, multiple * s.grid_sigma, s.grid_error_sigma)),
            )
            state = rng.standard_normal(len(grid.x))
            fits = {name: _scored(*case, added) for name, case in same_readings.items()}
            fits |= {name: _scored(*case, more) for name, case in more_readings.items()}
            fits[ORACLE] = _scored(grid, partial(oracle, wrong=errors != 0), noise)
            fits[MEGAWATTS] = _scored(grid, printed, added / grid.case.network.base_mva)
            if multiple == PAPERS:
                literal = replace(grid, x=state / np.linalg.norm(state))
                fits[LITERAL] = _scored(literal, printed, added)
            rows += [{"change": name, "multiple": multiple} | fit for name, fit in fits.items()]
        return rows

    return run.simulate("causes", trial, 100)


def kindest_choices(run: Run[Settings], grid: PowerGrid) -> pd.DataFrame:
    """Try the printed iteration, leniently stopped, over what the paper leaves open."""
    s, grids = run.settings, {rule: grid.with_flows(rule) for rule in PLACEMENTS}
    lenient = partial(iterate, max_iterations=4 * s.max_iterations, tol=LENIENT_TOLERANCE)
    cases = [
        (RANDOM, rule, lam)
        for rule in PLACEMENTS
        for lam in (s.grid_lams if rule == "checking" else [middle_of(s.grid_lams)])
    ]
    cases.append((FLIPS, "spread", middle_of(s.grid_search_lams)))
    flips = sign_flips(s, grid)
    labels = PLACEMENTS | ({"spread": "as given"} if s.flow_branches else {})

    def trial(rng: np.random.Generator) -> list[dict[str, object]]:
        added = {RANDOM: np.add(*_draw(grid, rng, s.grid_sigma, s.grid_error_sigma))}
        added[FLIPS] = s.grid_sigma * rng.standard_normal(grid.most_readings) + flips
        return [
            {"Errors": errors, "Flow meters": labels[rule], "λ": f"{lam:g}"}
            | _scored(grids[rule], partial(lenient, lam=lam), added[errors])
            for errors, rule, lam in cases
        ]

    return run.simulate("kindest readings", trial, 200)


def sign_flips(settings: Settings, grid: PowerGrid) -> Vector:
    """Return what the wrong signs add to the readings."""
    added, rows = (
        np.zeros(grid.most_readings),
        grid.injection_rows(settings.flipped_p, settings.flipped_q),
    )
    added[rows] = -2 * grid.model.h(grid.x)[rows]
    return added


def _draw(
    grid: PowerGrid, rng: np.random.Generator, sigma: float, error_sigma: float
) -> tuple[Vector, Vector]:
    noise = sigma * rng.standard_normal(grid.most_readings)
    errors, count = np.zeros_like(noise), round(RHO * grid.powers)
    errors[rng.choice(grid.powers, count, replace=False)] += rng.normal(0, error_sigma, count)
    return noise, errors


def _scored(grid: PowerGrid, method: Callable[..., Fit], added: Vector) -> dict[str, object]:
    fit = grid.score(method, added)
    useful = fit["error"] <= grid.nothing.error
    return fit | {"useful": useful, "works": useful and fit["converged"]}
