"""The state error while the gross errors grow by orders of magnitude."""

import numpy as np
import pandas as pd

from papers.estimators.mixed_norm import mixed_norm
from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.intervals import median, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data.gaussian import ZERO, GaussianProblem
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import MIDDLE, RESOLUTION

AMPLITUDES = 10.0 ** np.arange(-1, 9)
CURVES = {
    "least squares": style.look("wls"),
    "least absolute value": style.look("lav"),
    "bound ε (II.1)": style.look("mixed"),
    "weight λ (II.6)": style.look("mixed") | {"linestyle": "--", "markerfacecolor": "white"},
}
SQUARES, _, BOUNDED, WEIGHTED = CURVES


def experiment(run: Run[MixedNormSettings]) -> pd.DataFrame:
    s = run.settings

    def trial(rng: np.random.Generator) -> list[dict[str, float | str]]:
        draw = GaussianProblem.of(rng, s.readings, s.states)
        eps = s.sigma * float(np.linalg.norm(draw.noise))
        rows: list[dict[str, float | str]] = []
        for amplitude in AMPLITUDES:
            y = draw.readings(s.sigma, s.wrong, amplitude)
            squares, absolute, weighted = draw.distances(y, [0, np.inf, s.lams[MIDDLE]])
            bounded = float(np.linalg.norm(mixed_norm(draw.H, y, eps=eps).x - draw.x))
            for method, error in zip(CURVES, (squares, absolute, bounded, weighted), strict=True):
                rows.append(
                    {"amplitude": amplitude, "method": method, "error": max(error, RESOLUTION)}
                )
        return rows

    return run.simulate("amplitude", trial, 50)


def figure(run: Run[MixedNormSettings], errors: pd.DataFrame) -> Figure:
    data = summarise(errors, ["method", "amplitude"], error=("error", median))
    points = errors.groupby(["method", "amplitude"], sort=False)["error"]
    data = data.join(pd.DataFrame(ZERO.columns(each) for _, each in points))
    robust = errors.loc[errors["method"] != SQUARES, "error"]
    drawing, (left, right) = style.panels(1, 2)
    for method, rows in data.groupby("method", sort=False):
        for axes in (left,) if method == SQUARES else (left, right):
            style.curve(axes, rows, "amplitude", "error", label=method, **CURVES[method])
            axes.set(xscale="log", xlabel="size of the gross errors")
    ZERO.draw(left)
    ZERO.draw(right)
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
        {run.settings.sigma:g}, ε is the noise's norm, and λ = {run.settings.lams[MIDDLE]:g}.
        The count is for the robust three. {ZERO.remark(robust)}""",
        "State error against the size of the gross errors, for four estimators.",
        shows=f"""As the gross errors grow from 1,000 to 100 million, the median error of least
        squares is multiplied by {float(f"{factors[SQUARES]:.2g}"):,.0f}, and that of (II.1) by
        {factors[BOUNDED]:.2f}. (II.1) ends at an error of {last[BOUNDED]:.2f}, and (II.6) at
        {last[WEIGHTED]:.2f}.""",
    )
