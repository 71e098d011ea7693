"""Run a method on the snapshots, one by one or together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.methods import METHODS, TESTING
from papers.diagnosis.problem import Problem
from papers.diagnosis.readings import Readings
from papers.errors import UnobservableError
from papers.estimators.removal import removable
from papers.estimators.result import Fit
from papers.estimators.robust import with_doubts


def fit_alone(problem: Problem, method: str, alpha: float) -> Fit:
    options = {"alpha": alpha} if method in TESTING else {}
    try:
        fit = METHODS[method](problem.model, problem.y, problem.sigma, problem.x0, **options)
    except UnobservableError:
        return _lost(problem)
    return fit if method == "robust" else _completed(problem, fit)


def fit_together(problems: list[Problem]) -> list[Fit]:
    """Run ``row-sparse`` on snapshots that have the same rows and states."""
    y, sigma, x0 = (
        np.column_stack([getattr(p, a) for p in problems]) for a in ("y", "sigma", "x0")
    )
    first = problems[0]
    try:
        fit = METHODS["row-sparse"](first.model, y, sigma, x0)
    except UnobservableError:
        return [_lost(problem) for problem in problems]
    return [
        _completed(problem, replace(fit, x=x.copy(), residual=residual.copy(), bad=bad.copy()))
        for problem, x, residual, bad in zip(
            problems, fit.x.T, fit.residual.T, fit.bad.T, strict=True
        )
    ]


def alike(problems: list[Problem]) -> Iterator[list[int]]:
    """Group the snapshots that one model serves."""
    groups: dict[bytes, list[int]] = {}
    for place, problem in enumerate(problems):
        meters, shares = problem.grid.meters, problem.shares
        parts = [
            meters.kind,
            meters.index,
            problem.grid.free,
            problem.live,
            shares.own,
            shares.rest,
        ]
        groups.setdefault(b"|".join(part.tobytes() for part in parts), []).append(place)
    yield from groups.values()


def same_meters(
    readings: Readings, names: np.ndarray, snapshots: list[Indices]
) -> list[tuple[Readings, Indices]]:
    """Give every snapshot a row for every meter; return each with the rows of its own readings."""
    snapshot = np.empty(len(names), np.intp)
    for place, rows in enumerate(snapshots):
        snapshot[rows] = place
    meters = readings.meters
    key = pd.DataFrame({"kind": meters.kind, "place": meters.place, "index": meters.index})
    key["vertex"] = readings.vertex
    # Twin meters are told apart by name, or else by their order.
    ordered = key.iloc[np.argsort(names.astype(str), kind="stable")]
    key["twin"] = ordered.groupby([*key.columns, snapshot[ordered.index]]).cumcount()
    meter = key.groupby(list(key.columns)).ngroup().to_numpy()
    every = readings[np.unique(meter, return_index=True)[1]]
    padded = []
    for rows in snapshots:
        y, sigma = every.y.copy(), np.full(len(every.y), np.inf)
        y[meter[rows]], sigma[meter[rows]] = readings.y[rows], readings.sigma[rows]
        padded.append((replace(every, y=y, sigma=sigma), meter[rows]))
    return padded


def _lost(problem: Problem) -> Fit:
    """Report a loss of rank as a failure of the method, since the readings passed the rank test."""
    residual, bad = problem.y - problem.model.h(problem.x0), np.zeros(len(problem.y), bool)
    return Fit(problem.x0, False, 0, np.inf, residual, bad, message="the Jacobian lost rank")


def _completed(problem: Problem, fit: Fit) -> Fit:
    """Keep the readings that observability needs, and look for rivals of those flagged."""
    if not fit.bad.any():
        return fit
    flagged = np.flatnonzero(fit.bad & (problem.sigma > 0))
    order = flagged[np.argsort(-np.abs(fit.residual[flagged]) / problem.sigma[flagged])]
    fit = replace(fit, bad=removable(problem.model.jacobian(fit.x), problem.sigma, order))
    return (
        with_doubts(problem.model, problem.y, problem.sigma, problem.x0, fit)
        if fit.converged
        else fit
    )
