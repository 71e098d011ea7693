"""Figs. 1 and 2 of both papers, and our own pictures of the program and its bound."""

import math

import numpy as np
import pandas as pd

from papers import bounds
from papers.estimators.mixed_norm import mixed_norm
from papers.lab import doing_nothing, style
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import mean, median, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data import gaussian
from papers.studies.linear_bad_data.gaussian import (
    ABSOLUTE,
    BOUNDED,
    DELTAS,
    GROSS,
    NOISE,
    READINGS,
    SQUARES,
    WEIGHTED,
    one_problem,
    recoverable_share,
)
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import RESOLUTION, ZERO, middle_of
from papers.studies.plotting import curves

CURVES = {
    SQUARES: style.look("wls"),
    ABSOLUTE: style.look("lav"),
    BOUNDED: style.look("mixed"),
    WEIGHTED: style.look("mixed") | {"linestyle": "--", "markerfacecolor": "white"},
}


def alpha_figure(data: pd.DataFrame) -> Figure:
    drawing, axes = style.panels(height=3.1)
    style.curve(axes, data, "delta", "alpha", **style.look("bound"))
    axes.set(xlabel=r"states per reading $\delta = n/m$", ylabel=r"constant $\alpha^*$")
    return Figure(
        "fig1",
        drawing,
        data,
        "The almost Euclidean constant that a large Gaussian matrix is guaranteed to have.",
        "The constant falls from 0.8 to 0 as the states per reading go from 0 to 1.",
        shows=f"""The constant is {data["alpha"].iloc[0]:.2f} when readings far outnumber states,
        and falls to 0 when no reading is spare. Spare readings are what rules out spikes.""",
    )


def amplification_figure(data: pd.DataFrame, delta: float) -> Figure:
    limit = recoverable_share(delta)
    drawing, axes = style.panels(height=3.1)
    style.curve(axes, data, "rho", "varpi", **style.look("bound"))
    axes.axvline(limit, color=style.BLACK, linestyle="--")
    axes.set(xlabel=r"share of wrong readings $\rho = k/m$", ylabel=r"amplification $\varpi$")
    axes.set_ylim(bottom=0)
    return Figure(
        "fig2",
        drawing,
        data,
        f"""The guaranteed amplification of noise at δ = {delta:g}. The dashed line
        marks where the guarantee ends.""",
        "The bound rises ever faster towards the largest share of errors that it covers.",
        shows=f"""Without bad data, the bound on the state error is {data["varpi"][0]:.3g} times the
        noise per reading. It rises ever faster, and promises nothing once {100 * limit:.3g}% of the
        readings are wrong.""",
    )


def path_figure(run: Run[MixedNormSettings]) -> Figure:
    s, (draw, y) = run.settings, one_problem(run)
    root, lam = math.sqrt(s.readings), middle_of(s.lams)
    lams = np.linspace(0, 1.15 * root, 80)
    distances, fit = draw.distances(y, lams.tolist()), mixed_norm(draw.H, y, lam)
    residual, threshold = y - draw.H @ fit.x, np.abs(fit.noise).max()
    drawing, (left, right) = style.panels(1, 2)
    wrong, number = np.arange(s.readings) < s.wrong, np.arange(1, s.readings + 1)
    left.axhspan(-threshold, threshold, color=style.BLUE, alpha=0.2, label=r"within $\pm\tau$")
    left.plot(number[~wrong], residual[~wrong], ".", color=style.GREY, label="sound reading")
    left.plot(number[wrong], residual[wrong], "x", color=style.BLACK, label="gross error")
    left.set(title=f"Residuals at $\\lambda = {lam:g}$", xlabel="reading", ylabel="residual $r_i$")
    right.plot(lams, distances, color=style.look("mixed")["color"])
    for method, label, span in (
        ("wls", "least squares", (0, 1)),
        ("lav", "least absolute value", (root, lams[-1])),
    ):
        right.axvspan(*span, color=style.look(method)["color"], alpha=0.25, label=label)
    right.set(title="The whole path", xlabel=r"weight $\lambda$", ylabel="state error")
    ZERO.draw(right)
    right.set_ylim(bottom=0)
    style.legend_below(drawing)
    data = pd.concat(
        [
            pd.DataFrame({"reading": number, "residual": residual}),
            pd.DataFrame({"lam": lams, "error": distances, "doing_nothing": ZERO.error}),
        ]
    )
    return Figure(
        "one_problem",
        drawing,
        data,
        f"""One Gaussian problem with {s.readings} readings, {s.states} states, noise of {s.sigma:g}
        and gross errors in the first {s.wrong} readings. {ZERO.remark(distances)}""",
        "Residuals of one fit with the threshold band, and the state error against the weight.",
        shows=f"""At λ = {lam:g} the threshold is τ = {threshold:.2g}, and
        {np.sum(np.abs(fit.errors[wrong]) > RESOLUTION)} of the {s.wrong} wrong readings lie outside
        the band. The state error is {distances[0]:.2f} for least squares, {distances[-1]:.2f} for
        least absolute value, and {distances.min():.2f} at the best weight.""",
        digits=3,
    )


def solver_agreement(run: Run[MixedNormSettings]) -> Prose:
    (draw, y), lam = one_problem(run), middle_of(run.settings.lams)
    path, ecos = (mixed_norm(draw.H, y, lam, solver=s).objective for s in ("path", "ecos"))
    return Prose(
        f"On the problem above, the path finds the minimum {path:.3f} and ECOS {ecos:.3f}."
    )


def subspace_figure(found: pd.DataFrame, guarantee: pd.DataFrame) -> Figure:
    data = summarise(found, ["delta"], found=("ratio", mean))
    data["alpha"] = data["delta"].map(bounds.almost_euclidean_constant)
    drawing, axes = style.panels()
    label = r"guarantee $\alpha^*$"
    style.curve(axes, guarantee, "delta", "alpha", label=label, **style.look("bound"))
    style.curve(axes, data, "delta", "found", label="spikiest vector found", **style.look("mixed"))
    axes.set(xlabel=r"states per reading $\delta$", ylabel=r"$\|w\|_1 / (\sqrt{m}\,\|w\|_2)$")
    style.legend_below(drawing)
    gaps = gaussian.gaps(found)
    return Figure(
        "alpha_tightness",
        drawing,
        data,
        f"""The guarantee, and the least ratio that a local search finds in the range of a Gaussian
        matrix with {READINGS} rows (mean of {found["trial"].nunique()}, 95% band).""",
        "The guaranteed constant and the smallest ratio found, against the states per reading.",
        shows=f"""The search finds {gaps.iloc[0]:.2f} times α\\* at δ = {DELTAS[0]:g},
        {gaps[0.5]:.2f} times at 0.5, and {gaps.iloc[-1]:.2f} times at {DELTAS[-1]:g}.""",
    )


def size_needed(run: Run[MixedNormSettings]) -> Prose:
    delta = run.settings.delta
    alpha = 0.9 * bounds.almost_euclidean_constant(delta)
    sizes = (int(f"{first}{'0' * zeros}") for zeros in range(2, 20) for first in range(1, 10))
    m = next(m for m in sizes if bounds.escape_probability(alpha, m, round(delta * m)) >= 0.99)
    return Prose(
        f"""The proof itself needs far larger matrices. At δ = {delta:g}, Gordon's theorem promises
        nine tenths of α\\* with a probability of 99% only from about {m:,} readings on."""
    )


def bound_figure(run: Run[MixedNormSettings], errors: pd.DataFrame, bound: pd.DataFrame) -> Figure:
    delta = run.settings.delta
    data = summarise(errors, ["rho", "bound"], amplification=("amplification", median))
    worse = errors["amplification"] > errors["doing_nothing"]
    data["aimed"] = errors.groupby("rho")["aimed"].max().to_numpy()
    data["doing_nothing"] = errors["doing_nothing"].median()
    data["worse_than_nothing"] = worse.groupby(errors["rho"]).mean().to_numpy()
    drawing, axes = style.panels()
    style.curve(axes, bound, "rho", "varpi", label=r"bound $\varpi$", **style.look("bound"))
    style.curve(axes, data, "rho", "amplification", label="random errors", **style.look("mixed"))
    crosses = {"marker": "x", "color": style.VERMILION}
    style.curve(axes, data, "rho", "aimed", label="aimed errors, worst trial", **crosses)
    axes.axhline(data["doing_nothing"][0], **doing_nothing.line(ZERO.name))
    axes.axvline(recoverable_share(delta), color=style.GREY, linestyle="--")
    axes.set(xlabel=r"share of wrong readings $\rho$", yscale="log")
    axes.set_ylabel(r"$\sqrt{m}\,\|\hat x - x\|_2 \,/\, \epsilon$")
    style.legend_below(drawing, 2)
    covered = data["rho"] < recoverable_share(delta)
    typical = errors.groupby("rho")["amplification"].median()
    return Figure(
        "bound_tightness",
        drawing,
        data,
        f"""Theorem 2.1 beside the measured error, with {READINGS} readings, δ = {delta:g} and gross
        errors {GROSS / NOISE:,.0f} times the noise (median of {errors["trial"].nunique()} trials,
        95% band). The guarantee ends at the dashed line. The count is for random errors.
        {doing_nothing.remark(ZERO.name, worse)}""",
        "The bound and the measured amplification of noise against the share of wrong readings.",
        shows=f"""Where the bound applies, random errors amplify the noise at most
        {typical[covered.to_numpy()].max():.1f} times in the median, and aimed ones at most
        {data["aimed"].max():.1f} times.""",
    )


def amplitude_figure(run: Run[MixedNormSettings], errors: pd.DataFrame) -> Figure:
    data = summarise(errors, ["method", "amplitude"], error=("error", median))
    points = errors.groupby(["method", "amplitude"], sort=False)["error"]
    data = data.join(pd.DataFrame(ZERO.columns(each) for _, each in points))
    robust = errors.loc[errors["method"] != SQUARES, "error"]
    drawing, (left, right) = style.panels(1, 2)
    for axes, rows in ((left, data), (right, data[data["method"] != SQUARES])):
        curves(axes, rows, "amplitude", "error", CURVES, xscale="log")
        axes.set_xlabel("size of the gross errors")
        ZERO.draw(axes)
    left.set(title="All four", yscale="log", ylabel=r"$\|\hat x - x\|_2$ (state of length 1)")
    right.set(title="The robust three, enlarged", ylabel=r"$\|\hat x - x\|_2$", ylim=(0, None))
    style.legend_below(drawing, 3)
    medians = points.median().unstack("method")
    factors, last = medians.loc[1e8] / medians.loc[1e3], medians.loc[1e8]
    return Figure(
        "amplitude",
        drawing,
        data,
        f"""Median state error of {errors["trial"].nunique()} trials, with 95% bands, as the
        standard deviation of {run.settings.wrong} gross errors grows. The noise level is
        {run.settings.sigma:g}, ε is the noise's norm, and λ = {middle_of(run.settings.lams):g}.
        The count is for the robust three. {ZERO.remark(robust)}""",
        "State error against the size of the gross errors, for four estimators.",
        shows=f"""As the gross errors grow from 1,000 to 100 million, the median error of least
        squares is multiplied by {float(f"{factors[SQUARES]:.2g}"):,.0f}, and that of (II.1) by
        {factors[BOUNDED]:.2f}. (II.1) ends at an error of {last[BOUNDED]:.2f}, and (II.6) at
        {last[WEIGHTED]:.2f}.""",
    )
