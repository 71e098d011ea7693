"""The state error while the gross errors grow by orders of magnitude."""

import numpy as np
import pandas as pd

from papers.estimators.mixed_norm import mixed_norm
from papers.lab import style
from papers.lab.claims import Claim
from papers.lab.exhibits import Figure
from papers.lab.intervals import Interval, median, ratio_of_means, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data.gaussian import SIZES, GaussianProblem
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import MIDDLE, RESOLUTION

AMPLITUDES = 10.0 ** np.arange(-1, 9)
CURVES = {
    "least squares": style.look("wls"),
    "least absolute value": style.look("lav"),
    "bound ε (II.1)": style.look("mixed"),
    "weight λ (II.6)": style.look("mixed") | {"linestyle": "--", "markerfacecolor": "white"},
}
SQUARES, _, BOUNDED, _ = CURVES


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
    drawing, (left, right) = style.panels(1, 2)
    for method, rows in data.groupby("method", sort=False):
        for axes in (left,) if method == SQUARES else (left, right):
            style.curve(axes, rows, "amplitude", "error", label=method, **CURVES[method])
            axes.set(xscale="log", xlabel="size of the gross errors")
    left.set(title="All four", yscale="log", ylabel=r"$\|\hat x - x\|_2$ (state of length 1)")
    right.set(title="The robust three, enlarged", ylabel=r"$\|\hat x - x\|_2$", ylim=(0, None))
    style.legend_below(drawing, 2)
    return Figure(
        "amplitude",
        drawing,
        data,
        f"""Median state error of {errors["trial"].nunique()} trials, with 95% bands, as the
        standard deviation of {run.settings.wrong} gross errors grows. The noise level is
        {run.settings.sigma:g}, ε is the noise's norm, and λ = {run.settings.lams[MIDDLE]:g}.""",
        "State error against the size of the gross errors, for four estimators.",
    )


def claims(errors: pd.DataFrame) -> list[Claim]:
    table = errors.pivot(index="trial", columns=["method", "amplitude"], values="error")
    mixed, squares = (ratio_of_means(table[m, 1e8], table[m, 1e3]) for m in (BOUNDED, SQUARES))
    rounded = Interval(*np.round([mixed.value, mixed.low, mixed.high], 3).tolist())
    return [
        Claim(
            id="any_amplitude",
            where="Theorem 2.1",
            statement="The mixed norm's error stays bounded, however large the gross errors are",
            published="a bound independent of their size",
            measured=rounded,
            rule="the error with gross errors of 1e8, over that with 1e3, is within 5% of 1",
            holds=mixed.within(0.95, 1.05),
            depends_on=(*SIZES, "wrong", "sigma"),
            note=f"""As they grow 100,000-fold, its error changes by a factor of {mixed.value:.2f},
            and that of least squares by {squares.value:.0e}""".replace("e+0", "e"),
            headline=True,
        )
    ]
