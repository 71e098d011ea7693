"""Where the iteration converges, and what Theorems 5.4 and 5.5 promise."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from papers import bounds
from papers.arrays import Matrix, Vector
from papers.lab import style
from papers.lab.claims import Claim
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import exact, median, summarise
from papers.lab.run import Run
from papers.studies.nonlinear_bad_data import model
from papers.studies.nonlinear_bad_data.settings import Settings

# Half the side of the wide map and of the close-up.
WIDE, CLOSE = 2.7, 0.72
STEPS = 12
# A multiple of four, so that the corners of an l1 ball are among the directions.
RAYS = 32
RADII = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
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


def map_figure(run: Run[Settings], points: pd.DataFrame) -> Figure:
    from matplotlib.colors import ListedColormap

    s, colours = run.settings, ListedColormap(list(OUTCOMES.values()))
    drawing, panels = style.panels(1, 2, height=4.3)
    for axes, view, half in zip(panels, ("wide", "close"), (WIDE, CLOSE), strict=True):
        picture = points.loc[points["view"] == view, "outcome"].to_numpy().reshape(s.map_points, -1)
        extent = np.add.outer(s.near_state, [-half, half]).ravel()
        axes.imshow(picture, colours, vmin=-0.5, vmax=3.5, origin="lower", extent=tuple(extent))
        axes.plot(*s.near_state, "k*", markersize=9, label="true state")
        axes.plot(*s.first_guess, "o", color="white", markeredgecolor="black", label="first guess")
        axes.set(xlabel="starting $a$", ylabel="starting $b$", xlim=extent[:2], ylim=extent[2:])
        axes.grid(False)
    corners = np.array(s.near_state) + CLOSE * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    panels[0].fill(*corners.T, fill=False, linestyle="--")
    panels[0].set_title("What happens")
    panels[1].set_title("What is promised (dashed square)")
    for label, colour in OUTCOMES.items():
        panels[1].fill([], [], color=colour, label=label)
    style.legend_below(drawing)
    data = points[["view", "a", "b"]].assign(outcome=np.array(list(OUTCOMES))[points["outcome"]])
    return Figure(
        "starting_points",
        drawing,
        data,
        f"""From which starts the printed iteration reaches the true state within {STEPS} steps, and
        where the factor β is below 1. Guarantees are checked on the right-hand grid only.""",
        "Two maps of starting points, coloured by convergence and by what the theorem guarantees.",
    )


def areas(points: pd.DataFrame) -> tuple[float, float]:
    """Return the areas from which the iteration converges, and is sure to."""
    converging = points.loc[points["view"] == "wide", "converges"].mean() * (2 * WIDE) ** 2
    return float(converging), 2 * float(points["radius"].iloc[0]) ** 2


def map_summary(points: pd.DataFrame) -> Prose:
    converging, promised = areas(points)
    return Prose(
        f"""The iteration converges from {converging / (2 * WIDE) ** 2:.0%} of the wide map, an area
        of {converging:.0f}. The theorem's argument covers the starts within an ℓ₁ distance of
        {points["radius"].iloc[0]:.2f} from the true state, an area of {promised:.2f}."""
    )


def contraction_claim(points: pd.DataFrame) -> Claim:
    close = points[(points["view"] == "close") & (points["before"] > 1e-9)]
    worst = float((close["after"] / close["before"] / close["beta"]).max())
    covered = points.loc[points["outcome"] == 3, "converges"]
    return Claim(
        id="contraction",
        where="Theorem 5.4",
        statement="Without noise, a step multiplies the ℓ₁ error by at most β",
        published="an upper bound",
        measured=exact(round(worst, 2)),
        rule="""on the close-up, the largest ratio of a step's factor to β is at most 1, and every
        start in the guaranteed region converges""",
        holds=worst <= 1 and bool(covered.all()),
        depends_on=(),
    )


def noisy_errors(run: Run[Settings]) -> pd.DataFrame:
    """Run the example with noise of norm eps, and hold each step against Theorem 5.5."""
    s, state = run.settings, np.array(run.settings.near_state)
    y, support = model.spoiled(state, s.wrong_reading, s.gross_error), [s.wrong_reading - 1]
    start = np.array(s.first_guess)

    def share_of_bound(path: Matrix, eps: float) -> float:
        shares = []
        for before, after in pairwise(path[:3]):
            noise = bounds.noisy_error_bound(model.jacobian(before), support, eps, 0).value
            carried = factor(before, state, support) * np.abs(before - state).sum()
            shares.append(np.abs(after - state).sum() / (noise + carried))
        return max(shares, default=0.0)

    def trial(rng: np.random.Generator) -> list[dict[str, float]]:
        direction = rng.standard_normal(len(y))
        rows = []
        for eps in RADII:
            noisy = y + eps * direction / np.linalg.norm(direction)
            path = np.asarray(model.printed_iteration(noisy, start, STEPS, eps).iterates)
            error = np.abs(path[-1] - state).sum()
            rows.append({"eps": eps, "error": error, "share": share_of_bound(path, eps)})
        return rows

    errors = run.simulate("noisy example", trial, 50)
    for name, at, beta in (("first", start, factor(start, state, support)), ("last", state, 0.0)):
        per_eps = bounds.noisy_error_bound(model.jacobian(at), support, 1.0, beta).value
        errors[f"bound_{name}"] = per_eps * errors["eps"]
    return errors


def noise_figure(errors: pd.DataFrame) -> Figure:
    data = summarise(errors, ["eps", "bound_first", "bound_last"], error=("error", median))
    data["largest"] = errors.groupby("eps")["error"].max().to_numpy()
    drawing, axes = style.panels(height=4)
    grey, blue = style.look("bound"), style.look("mixed")
    style.curve(
        axes,
        data,
        "eps",
        "bound_first",
        label=r"bound with the first step's $\beta$",
        linestyle="--",
        **grey,
    )
    style.curve(
        axes, data, "eps", "bound_last", label=r"bound at the true state, $\beta = 0$", **grey
    )
    style.curve(axes, data, "eps", "largest", label="largest error", linestyle=":", **blue)
    style.curve(axes, data, "eps", "error", label="median error", **blue)
    axes.set(xscale="log", yscale="log", xlabel=r"norm of the noise $\epsilon$")
    axes.set_ylabel(r"final error $\|\hat x - x\|_1$")
    style.legend_below(drawing, 2)
    return Figure(
        "noisy_bound",
        drawing,
        data,
        f"""Theorem 5.5 beside the errors of {errors["trial"].nunique()} noisy runs towards the near
        state (95% band). A bound is missing where its β is not below 1.""",
        "Two versions of the bound, and the measured errors, against the norm of the noise.",
        digits=3,
    )


def noise_claim(errors: pd.DataFrame) -> Claim:
    worst, final = errors["share"].max(), (errors["error"] / errors["bound_last"]).max()
    return Claim(
        id="noisy_bound",
        where="Theorem 5.5",
        statement="With noise, each step's error stays below the theorem's bound",
        published="an upper bound",
        measured=exact(round(worst, 2)),
        rule="over each run's first two steps, the largest ratio of error to bound is at most 1",
        holds=worst <= 1,
        depends_on=(),
        note=f"The largest final error is {final:.2g} times the limiting bound with β = 0",
    )
