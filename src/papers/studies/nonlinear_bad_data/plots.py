"""The tables and pictures of the example and the theorems, and what Fig. 7 says in words."""

import math

import numpy as np
import pandas as pd

from papers.lab import style
from papers.lab.exhibits import Figure, Prose, Table
from papers.lab.intervals import median, ratio_of_means, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data.metering import PowerGrid
from papers.studies.linear_bad_data.sweeps import RESOLUTION, Sweep
from papers.studies.nonlinear_bad_data import model
from papers.studies.nonlinear_bad_data.convergence import CLOSE, OUTCOMES, STEPS, WIDE
from papers.studies.nonlinear_bad_data.example import (
    AGREEMENT,
    PRINTED,
    SETTING,
    Example,
    printed_matrix,
    runner_up,
)
from papers.studies.nonlinear_bad_data.guarantees import FIRST_GUESS, RADII
from papers.studies.nonlinear_bad_data.identifiability import DIVISIONS
from papers.studies.nonlinear_bad_data.l1_condition import LATTICE, MOST_WRONG, NEARBY
from papers.studies.nonlinear_bad_data.settings import Settings
from papers.studies.wording import joined

EQUATIONS = {"local": "(V.26)", "near": "(V.27)", "far": "(V.29)"}
OTHER_SETTING = "The printed values belong to another setting, so they are not compared."
TITLES = {
    "local": "The Jacobian at the first guess",
    "near": "The mean-value matrix from there to the near state",
    "far": "The mean-value matrix from there to the far state",
}
SYMBOLS = {
    "near_gain": r"$\sigma^1_{\max}$, near state",
    "far_gain": r"$\sigma^1_{\max}$, far state",
    "least_gain": r"$\sigma^1_{\min}$",
    "balance": "$C$",
    "near_factor": r"$\beta$, near state (V.28)",
    "far_factor": r"$\beta$, far state (V.30)",
}


def pairs_table(pairs: pd.DataFrame) -> Table:
    anywhere, inside = pairs["Pairs below 3"]
    return Table(
        "lemma",
        pairs,
        f"In how many readings two states differ, for all states at multiples of π/{DIVISIONS}.",
        markdown=("Region",),
        shows=f"""On the whole lattice, {anywhere} pairs of states differ in fewer than three
        readings. Near the origin, {inside or "none"} do.""",
    )


def conditions_table(found: pd.DataFrame) -> Table:
    data = found.groupby(["balanced", "outvoted"]).agg(
        Draws=("recovers", "size"), Recovered=("recovers", "sum"), Stayed=("stays", "sum")
    )
    names = {"balanced": "Jacobian has C > 1", "outvoted": "Condition of Theorem 5.2"}
    return Table(
        "l1_condition",
        data.reset_index().rename(columns=names),
        f"""Random states of the example, with 1 to {MOST_WRONG} readings in K. *Recovered*: for
        every error tried, the truth has a lower ℓ₁ cost than {len(LATTICE) + len(NEARBY):,} rival
        states. *Stayed*: for every pattern of signs, a step from the truth does not leave it.""",
        shows=f"""The truth is recovered in {found["recovers"].sum()} of the {len(found)} draws, and
        the iteration stays there in {found["stays"].sum()}.""",
    )


def conditions_summary(found: pd.DataFrame) -> Prose:
    distant, nearby = (
        np.sum(found[name] == found["recovers"]) for name in ("outvoted", "balanced")
    )
    return Prose(
        f"""We drew {len(found)} states of the paper's example, each with 1 to {MOST_WRONG} wrong
        readings. A global search corrected every error tried in {found["recovers"].sum()} draws.
        Theorem 5.2 predicted the outcome in {distant}; the test C > 1, blind to distant rivals, in
        {nearby}."""
    )


def matrix_table(example: Example, name: str) -> Table:
    printed, computed = printed_matrix(name), example.matrices[name]
    data = pd.DataFrame(
        {
            "Reading": [f"{number}: {text}" for number, text in enumerate(model.READINGS, 1)],
            "Printed": ["illegible" if np.isnan(row).any() else _pair(*row) for row in printed],
            "Computed": [_pair(*row) for row in computed],
        }
    )
    gap = np.nanmax(np.abs(computed - printed))
    shows = f"The legible entries differ from ours by at most {gap:.5f}."
    return Table(
        f"{name}_matrix",
        data,
        f"{TITLES[name]}, {EQUATIONS[name]}.",
        shows=shows if example.as_printed else OTHER_SETTING,
    )


def constants_table(example: Example) -> Table:
    ours = example.constants
    rows = [(SYMBOLS[key], text, _constant(ours[key])) for key, text in PRINTED.items()]
    near, far = ("holds" if ours[f"{run}_factor"] < 1 else "fails" for run in ("near", "far"))
    gap = f"The printed C less ours is {float(PRINTED['balance']) - ours['balance']:.2f}."
    return Table(
        "example_constants",
        pd.DataFrame(rows, columns=["Quantity", "Printed", "Computed"]),
        "The constants of Theorem 5.4 for the first step. With two variables, ours are exact.",
        markdown=("Quantity",),
        shows=f"""The condition β < 1 {near} for the near state, and {far} for the far one.
        {gap if example.as_printed else OTHER_SETTING}""",
    )


def iterates_table(run: Run[Settings], rows: pd.DataFrame) -> Table:
    s = run.settings
    data = pd.DataFrame(
        {
            "Run, step": rows["run"] + ", " + rows["step"],
            "Printed": rows["a"] + ", " + rows["b"],
            "Computed": map(_pair, rows["our_a"], rows["our_b"]),
            "Printed error": rows["error"],
            "Computed error": rows["our_error"],
        }
    )
    gap = np.abs(rows[["our_a", "our_b"]].to_numpy() - rows[["a", "b"]].to_numpy(float)).max()
    shows = f"Our guesses differ from the paper's by up to {gap:.2g}."
    if gap < AGREEMENT:
        shows = "Our guesses match the paper's."
    printed = rows.loc[rows["run"] == "near", "error"].iloc[-1]
    if abs(runner_up(run)[1] / float(printed) - 1) < AGREEMENT:
        shows += f""" The near run's last error differs, but we too get {printed} if that step's
        solver stops just short of its minimum."""
    start, near, far = (f"({a:g}, {b:g})" for a, b in (s.first_guess, s.near_state, s.far_state))
    return Table(
        "iterates",
        data,
        f"""The paper's guesses $(a, b)$, and ours from {start} towards the true states {near} and
        {far}. Errors are Euclidean distances.""",
        3,
        shows=OTHER_SETTING if s.changed(*SETTING) else shows,
    )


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
    panels[1].set_title("Close-up: what is proved")
    for label, colour in OUTCOMES.items():
        panels[1].fill([], [], color=colour, label=label)
    style.legend_below(drawing)
    data = points[["view", "a", "b"]].assign(outcome=np.array(list(OUTCOMES))[points["outcome"]])
    return Figure(
        "starting_points",
        drawing,
        data,
        f"""Starts that reach the near state within {STEPS} steps. The right panel enlarges the
        dashed square, and only there is β checked.""",
        "Two maps of starting points, coloured by convergence and by what the theorem guarantees.",
        shows=_areas(points),
    )


def bound_on_first_steps(points: pd.DataFrame) -> Prose:
    close = points[(points["view"] == "close") & (points["before"] > 1e-9)]
    close = close[np.isfinite(close["beta"])]
    if close.empty:
        return Prose("Nowhere on the close-up is C above 1, so β bounds no first step.")
    worst = (close["after"] / close["before"] / close["beta"]).max()
    return Prose(
        f"""On the close-up of the map, the error after a first step is at most {worst:.2f} times
        what β allows."""
    )


def noise_figure(runs: pd.DataFrame) -> Figure:
    noisy = runs[runs["eps"] > 0]
    data = summarise(noisy, ["eps"], error=("error", median))
    by_eps = noisy.groupby("eps")
    data["largest"] = by_eps["error"].max().to_numpy()
    data["bound"] = by_eps["bound"].median().to_numpy()
    data = data.join(pd.DataFrame(FIRST_GUESS.columns(each) for _, each in by_eps["error"]))
    drawing, axes = style.panels(height=4)
    blue = style.look("mixed")
    style.curve(axes, data, "eps", "bound", label="median bound", **style.look("bound"))
    style.curve(axes, data, "eps", "largest", label="largest error", linestyle="--", **blue)
    style.curve(axes, data, "eps", "error", label="median error", **blue)
    FIRST_GUESS.draw(axes)
    axes.set(xscale="log", yscale="log", xlabel=r"norm of the noise $\epsilon$")
    axes.set_ylabel(r"final error ($\ell_1$ norm)")
    style.legend_below(drawing, 2)
    thin = all(error.is_finite and error.high < 1.3 * error.low for error in data["error"])
    return Figure(
        "noisy_bound",
        drawing,
        data,
        f"""Theorem 5.5 beside the errors on {runs["trial"].nunique()} rippled models. The
        median's 95% band is {"too thin to see" if thin else "shaded"}.
        {FIRST_GUESS.remark(noisy["error"])}""",
        "The bound and the measured errors against the norm of the noise.",
        digits=3,
        shows=f"""From a noise of {RADII[0]:g} to one of {RADII[-1]:g}, the median error goes from
        {data["error"].iloc[0].short} to {data["error"].iloc[-1].short}. In the median, the bound is
        {(noisy["bound"] / noisy["error"]).median():.0f} times the final error.""",
    )


def usefulness(trials: pd.DataFrame, grid: PowerGrid) -> Prose:
    """Say how often the middle weight's fits are useless, with each meter set."""
    sweeps = {name: Sweep.of(rows, grid) for name, rows in trials.groupby("meters", sort=False)}
    (first, paper), *others = sweeps.items()
    middle, (quiet, loud) = paper.three[1], useless_shares(paper)
    parts = [
        f"""With {first}, {quiet:.0%} of the fits with {middle} end worse than the flat start at a
        noise of {paper.levels[0]:g} pu, and {loud:.0%} at {paper.levels[-1]:g} pu."""
    ]
    before = grid.nothing.share_worse(paper.errors(middle))
    for meters, each in others:
        quiet, loud = useless_shares(each)
        parts.append(f"With {meters}, that is {quiet:.0%} and {loud:.0%}.")
        if grid.nothing.share_worse(each.errors(middle)) < before / 2:
            parts.append("So most failures come from the lack of that meter.")
    return Prose(" ".join(parts))


def useless_shares(sweep: Sweep) -> tuple[float, float]:
    """Return the share of the mix's fits that end worse than flat, at the first and last noise."""
    quiet, loud = (sweep.nothing.share_worse(sweep.errors(sweep.three[1], end)) for end in (0, -1))
    return quiet, loud


def by_mean_error(trials: pd.DataFrame, guarded: pd.DataFrame, grid: PowerGrid) -> Prose:
    paper = Sweep.of(trials, grid)
    _, middle, large = paper.three
    printed, safe = (
        ratio_of_means(each.errors(middle), np.maximum(each.errors(large), RESOLUTION))
        for each in (paper, Sweep.of(guarded, grid))
    )
    ratios = f"""The mean error of {middle} over that of {large} is {printed} as printed, and {safe}
    with the safeguard."""
    return Prose(
        f"""The paper's own measure is the mean error, which a few runaway fits can dominate.
        {ratios * (middle != large)} Now set the printed iteration's means against doing nothing.
        {paper.useless()}"""
    )


def lesser_faults(run: Run[Settings]) -> str:
    """Name, for the top of the page, the supporting claims that the text calls wrong."""
    faults = {"lemma": "one lemma", "middle_shares": "one ranking of the fits"}
    failed = [fault for name, fault in faults.items() if run.verdict(name) == "not_reproduced"]
    return f"Among the paper's lesser claims, we refute {joined(failed)}." if failed else ""


def _areas(points: pd.DataFrame) -> str:
    share = points.loc[points["view"] == "wide", "converges"].mean()
    radius = float(points["radius"].iloc[0])
    covered = f"""the starts within an ℓ₁ distance of {radius:.2g} from the truth, which is
    {100 * 2 * radius**2 / (2 * WIDE) ** 2:.2g}% of that map"""
    return f"""The iteration reaches the truth from {share:.0%} of the wide map. The proof covers
    {covered if radius else "no start"}."""


def _constant(value: float) -> str:
    return f"{value:.4f}" if math.isfinite(value) else "unbounded"


def _pair(a: float, b: float) -> str:
    return f"{a:z.4f}, {b:z.4f}"
