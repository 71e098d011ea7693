"""The chapter's small example: meters on one line read the sine of its angle."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from papers.arrays import Matrix, Vector
from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.slider import Frame, Panel, Slider, Trace

TRUTH = math.asin(0.8)
# The angle beyond the crest of the sine that gives the same readings.
TWIN = math.pi - TRUTH
# A path that ends this close to an angle has found it: the noise is worth up to 0.03 rad.
FOUND = 0.05
# Denser around the crest, where the outcome changes.
FIRST_GUESSES = (0, 0.3, 0.6, 0.9, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 2, 2.3, 2.6, 3)
# Smaller errors are drawn at this level, well above the solver's own.
SMALLEST = 1e-5
POWER = "power (pu)"


def staircase(angles: Vector) -> tuple[Vector, Vector]:
    """Return the corners of a path that follows each tangent, then drops back to the sine."""
    ends = np.sin(angles[:-1]) + np.cos(angles[:-1]) * np.diff(angles)
    heights = np.column_stack([np.sin(angles[:-1]), ends]).ravel()
    return np.repeat(angles, 2)[1:], np.append(heights, np.sin(angles[-1]))


def destination(angle: float) -> str:
    """Name the place where a path ends."""
    for name, place in (("the truth", TRUTH), ("the twin", TWIN)):
        turns = round((angle - place) / math.tau)
        if abs(angle - place - turns * math.tau) < FOUND:
            away = "a full turn" if abs(turns) == 1 else f"{abs(turns)} full turns"
            return f"{away} from {name}" if turns else name
    return "neither the truth nor its twin"


def steps_figure(y: Vector, paths: Mapping[float, Matrix]) -> Figure:
    """Draw the iterates for the smallest weight in ``paths`` and for the middle one."""
    weights = sorted(paths)
    lams = weights[0], weights[len(weights) // 2]
    angles = [np.ravel(paths[lam]) for lam in lams]
    drawing, (whole, close) = style.panels(1, 2, height=3.9)
    for axes, shown in ((whole, np.concatenate(angles)), (close, angles[1][1:])):
        grid = np.linspace(min(*shown, TRUTH) - 0.04, max(*shown, TRUTH) + 0.04, 200)
        axes.hlines(y, grid[0], grid[-1], style.GREY, linewidth=0.8, label="readings")
        axes.plot(grid, np.sin(grid), color=style.BLACK, linewidth=1, label=r"$h(x) = \sin x$")
        axes.axvline(TRUTH, color=style.BLACK, linestyle="--", linewidth=1, label="true angle")
        axes.set(xlim=grid[[0, -1]], xlabel="angle $x$ (rad)", ylabel=POWER)
        axes.grid(False)
    # The first step comes from outside the close-up, and must not widen it.
    close.set_ylim(np.sin(grid).min(), np.sin(grid).max())
    for axes in (whole, close):
        # Both paths set out along one tangent, so the first is drawn wider.
        for lam, path, method, width in zip(lams, angles, ("wls", "mixed"), (6, 1.6), strict=True):
            look, label = style.look(method), f"guesses, $\\lambda = {lam:g}$"
            axes.plot(*staircase(path), color=look["color"], linewidth=width)
            axes.plot(path, np.sin(path), linestyle="", markersize=4.5 + width, label=label, **look)
    whole.set_title("Both paths")
    close.set_title(f"Close-up for $\\lambda = {lams[1]:g}$")
    style.legend_below(drawing)
    rows = [
        (lam, step, round(angle, 2))
        for lam, path in zip(lams, angles, strict=True)
        for step, angle in enumerate(path)
    ]
    small, middle = (path[-1] for path in angles)
    return Figure(
        "tangent_steps",
        drawing,
        pd.DataFrame(rows, columns=["lam", "step", "angle"]),
        "The steps of the function above. Each follows a tangent, and then returns to the curve.",
        "Two paths along the tangents of a sine curve, with the readings and the true angle.",
        shows=f"""With λ = {lams[0]:g} the guesses end at {small:.2f} rad, and with
        λ = {lams[1]:g} at {middle:.2f} rad. The true angle is {TRUTH:.2f} rad.""",
    )


def start_slider(solve: Callable[[float], Matrix]) -> Slider:
    """Show the path that ``solve`` takes from each first guess."""
    paths = [np.ravel(solve(first)) for first in FIRST_GUESSES]
    grid = np.linspace(min(map(min, paths)), max(map(max, paths)), 80).round(2)
    ends = [0, max(map(len, paths)) - 1]
    frames = []
    for first, path in zip(FIRST_GUESSES, paths, strict=True):
        # Solvers differ in their last digits, which the picture does not need.
        corners, heights = (each.round(3) for each in staircase(path))
        steps, errors = np.arange(len(path)), np.maximum(np.abs(path - TRUTH).round(5), SMALLEST)
        traces = [
            Trace("sin x", grid, np.sin(grid), "line", style.GREY),
            Trace("steps", corners, heights),
            Trace("start", [first], [math.sin(first)], "rings", style.BLACK),
            Trace("end", corners[-1:], heights[-1:], "points", style.BLACK),
            Trace("truth", [TRUTH] * 2, [-1, 1], "dashed", style.GREEN),
            Trace("twin", [TWIN] * 2, [-1, 1], "dashed", style.VERMILION),
            Trace("twin", ends, [TWIN - TRUTH] * 2, "dashed", style.VERMILION, panel=1),
            Trace("start", ends, [errors[0]] * 2, "dashed", style.BLACK, panel=1),
            Trace("steps", steps, errors, panel=1),
            Trace("end", steps[-1:], errors[-1:], "points", style.BLACK, panel=1),
        ]
        reading = f"""The first step is {path[1] - path[0]:z.2f} rad. The path ends at
        {path[-1]:z.2f} rad: {destination(path[-1])}."""
        frames.append(Frame(first, traces, reading))
    return Slider(
        "start_slider",
        "first guess",
        frames,
        [Panel("angle (rad)", POWER), Panel("step", "error (rad)", log_y=True)],
        caption=f"""The path along the sine (top), and its distance from the true angle, cut off at
        {SMALLEST:.5f} rad (bottom). The black dashes mark the error of doing nothing.""",
        alt="The iterates on a sine curve, and their error against the step, for each first guess.",
        shows=_outcomes(paths),
        start=FIRST_GUESSES.index(1.4),
        unit="rad",
    )


def _outcomes(paths: list[Vector]) -> str:
    places = [destination(path[-1]) for path in paths]
    parts = []
    for place in ("the truth", "the twin"):
        firsts = [first for first, end in zip(FIRST_GUESSES, places, strict=True) if end == place]
        where = f" ({firsts[0]:g} to {firsts[-1]:g} rad)" if firsts else ""
        parts.append(f"{place} from {len(firsts)} first guesses{where}")
    wildest = max(paths, key=lambda path: abs(path[1] - path[0]))
    return f"""The iteration finds {parts[0]}, and {parts[1]}. From {wildest[0]:g} rad, where the
    slope is {math.cos(wildest[0]):z.2f}, its first step is {abs(wildest[1] - wildest[0]):.1f} rad
    long."""
