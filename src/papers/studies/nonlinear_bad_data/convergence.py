"""Where the iteration converges on the example, and where Theorem 5.4 promises it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from papers import bounds
from papers.arrays import Vector
from papers.lab import style
from papers.lab.run import Run
from papers.studies.nonlinear_bad_data import model
from papers.studies.nonlinear_bad_data.settings import Settings

# Half the side of the wide map and of the close-up.
WIDE, CLOSE = 2.7, 0.72
STEPS = 12
# A multiple of four, so that the corners of an l1 ball are among the directions.
RAYS = 32
OUTCOMES = {
    "does not converge": "#E6E6E6",
    "converges": style.SKY,
    "first step guaranteed": style.BLUE,
    "every step guaranteed": style.ORANGE,
}


def factor(start: Vector, state: Vector, support: Sequence[int]) -> float:
    true = bounds.mean_value_matrix(model.h, model.jacobian, start, state)
    return bounds.contraction_factor(model.jacobian(start), true, support).value


def guaranteed_radius(state: Vector, support: Sequence[int], largest: float) -> float:
    """Shrink ``largest`` until no start at that l1 distance, along any ray, has a factor over 1."""

    def excess(distance: float, ray: Vector) -> float:
        return min(factor(state + distance * ray, state, support), 2) - 1

    angles = 2 * np.pi * np.arange(RAYS) / RAYS
    rays, radius = np.column_stack([np.cos(angles), np.sin(angles)]), largest
    for ray in rays / np.abs(rays).sum(axis=1, keepdims=True):
        if excess(radius, ray) > 0:
            nearest = 1e-3 * radius
            if excess(nearest, ray) > 0:
                return 0.0
            radius = brentq(excess, nearest, radius, (ray,), xtol=1e-6)
    return radius


def starting_points(run: Run[Settings]) -> pd.DataFrame:
    """Iterate from each point of two grids around the near state."""
    s, state = run.settings, np.array(run.settings.near_state)
    y, support = model.spoiled(state, s.wrong_reading, s.gross_error), [s.wrong_reading - 1]
    centres = (2 * np.arange(s.map_points) + 1) / s.map_points - 1
    offsets = np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2)
    rows = []
    for view, half in (("wide", WIDE), ("close", CLOSE)):
        for start in state + half * offsets:
            path = np.asarray(model.printed_iteration(y, start, STEPS).iterates)
            distances = np.abs(path - state).sum(axis=1)
            beta = factor(start, state, support) if view == "close" else np.nan
            rows.append((view, *start, distances[0], distances[:2][-1], distances[-1] < 1e-6, beta))
    points = pd.DataFrame(rows, columns=["view", "a", "b", "before", "after", "converges", "beta"])
    # Within this l1 distance every step contracts, so the iterates never leave.
    on_grid = min([CLOSE, *points.loc[points["beta"] >= 1, "before"]])
    radius = guaranteed_radius(state, support, on_grid)
    inside = (points["view"] == "close") & (points["before"] < radius - 1e-9)
    points["outcome"] = np.select([inside, points["beta"] < 1, points["converges"]], [3, 2, 1])
    return points.assign(radius=radius)
