"""The experiments on Gaussian matrices, which both papers make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from papers.arrays import Matrix, Vector
from papers.estimators.mixed_norm import mixed_norm_path
from papers.lab import style
from papers.lab.claims import Claim
from papers.lab.doing_nothing import DoingNothing
from papers.lab.exhibits import Figure
from papers.lab.intervals import mean
from papers.lab.run import Run
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import AXES, MIDDLE, RESOLUTION, Sweep, draw_three
from papers.studies.linear_bad_data.wording import moves, spans

SIZES = ("trials", "readings", "states")
BY_SHARE = (*SIZES, "rhos", "sigma", "error_sigma", "lams")
BY_NOISE = (*SIZES, "wrong", "noise_levels")
SEARCH = ("lam_step", "lam_max")
# The state has length 1.
ZERO = DoingNothing("answering 0", 1.0)


@dataclass(frozen=True)
class GaussianProblem:
    """A Gaussian matrix, a unit state, and standard normal noise and errors to scale."""

    H: Matrix
    x: Vector
    noise: Vector
    errors: Vector

    @classmethod
    def of(cls, rng: np.random.Generator, m: int, n: int) -> "GaussianProblem":
        x = rng.standard_normal(n)
        return cls(rng.standard_normal((m, n)), x / np.linalg.norm(x), *rng.standard_normal((2, m)))

    def readings(self, sigma: float, wrong: int, error_sigma: float | None) -> Vector:
        """Spoil the first ``wrong`` rows, which are as random as any; None flips their signs."""
        y = self.H @ self.x
        y[:wrong] += -2 * y[:wrong] if error_sigma is None else error_sigma * self.errors[:wrong]
        return y + sigma * self.noise

    def distances(self, y: Vector, lams: Sequence[float]) -> Vector:
        return np.linalg.norm(mixed_norm_path(self.H, y, np.array(lams)) - self.x, axis=1)


def by_share(run: Run[MixedNormSettings], trials: int) -> Sweep:
    """Vary the share of gross errors at a fixed noise level."""
    s = run.settings
    conditions = [(s.sigma, round(rho * s.readings), s.error_sigma) for rho in s.rhos]
    return Sweep("rho", s.rhos, s.lams, _errors(run, "share", conditions, s.lams, trials), ZERO)


def by_noise(
    run: Run[MixedNormSettings], lams: Sequence[float], trials: int, *, flips: bool
) -> Sweep:
    """Vary the noise level, with a fixed number of sign flips or of Gaussian errors."""
    s = run.settings
    conditions = [(sigma, s.wrong, None if flips else s.error_sigma) for sigma in s.noise_levels]
    errors = _errors(run, "noise", conditions, lams, trials)
    return Sweep("sigma", s.noise_levels, lams, errors, ZERO)


def search_grid(settings: MixedNormSettings, first: float = 0.0) -> list[float]:
    return np.arange(first, max(settings.lam_max, first) + 1e-9, settings.lam_step).tolist()


def error_figure(name: str, sweep: Sweep, condition: str, *, close_up: bool = False) -> Figure:
    """Draw the three weights' errors, and their paired differences from the middle one.

    ``close_up`` adds a panel of the errors at the levels where an estimate is of some use.
    """
    data = sweep.summary(error=mean)
    data["excess"] = [
        sweep.gap(lam, MIDDLE, level) for lam in range(3) for level in range(len(sweep.levels))
    ]
    if close_up:
        drawing, ((left, near), (right, worse)) = style.panels(2, 2, height=5.8)
        last = np.array(sweep.levels)[sweep.useful()].max(initial=sweep.levels[:2][-1])
        draw_three(near, data[data[sweep.axis] <= last], sweep.axis, "error")
        ZERO.draw(near)
        near.set(title="Mean error, close up", ylabel="mean error")
        near.set_ylim(top=1.1 * ZERO.error, bottom=0.8 * min(sweep.error.mean(axis=0).min(), 1))
    else:
        drawing, (left, right, worse) = style.panels(1, 3, height=3.5)
    for axes, column in ((left, "error"), (right, "excess"), (worse, "worse_than_nothing")):
        draw_three(axes, data, sweep.axis, column)
    for axes in drawing.axes:
        axes.set_xlabel(AXES[sweep.axis][1].replace("share of wrong readings", "share wrong"))
    ZERO.draw(left)
    worse.set_title(("Worse than " if close_up else "Worse than\n") + ZERO.name)
    worse.set_ylabel("share of fits")
    middle = f"$\\lambda = {sweep.lams[MIDDLE]:g}$"
    left.set(title="Mean error", ylabel="distance from the true state", ylim=(0, None))
    right.set(title=f"Excess over {middle}", ylabel="paired difference in error")
    style.legend_below(drawing, 4)
    return Figure(
        name,
        drawing,
        data,
        f"""State error for three weights, {condition}: means of {len(sweep.error)} trials with 95%
        bands. A weight whose excess is below zero beats {middle} on the same draws.
        {ZERO.remark(sweep.error)}""",
        f"Mean state error against {AXES[sweep.axis][0]} for three weights, and their differences.",
        shows=f"{sweep.winners(sweep.useful())} {sweep.useless()}".strip(),
    )


def best_lam_figure(name: str, sweep: Sweep, condition: str) -> Figure:
    """Draw both readings of "the best weight" against the noise level."""
    least = sweep.error.min(axis=2)
    data = pd.DataFrame(
        {
            "sigma": sweep.levels,
            "mean_of_best": [mean(best) for best in sweep.best_lams().T],
            "best_on_average": [sweep.best_lam_on_average(i) for i in range(len(sweep.levels))],
            "least_error": [mean(each) for each in least.T],
        }
    ).join(pd.DataFrame(map(ZERO.columns, least.T)))
    drawing, (axes, right) = style.panels(1, 2)
    style.curve(right, data, "sigma", "least_error", **style.look("mixed"))
    right.set(xlabel=AXES["sigma"][1], ylim=(0, None))
    right.set_ylabel("mean error at each trial's best\n(state of length 1)")
    style.curve(
        axes,
        data,
        "sigma",
        "mean_of_best",
        label="mean of each trial's best",
        **style.look("mixed"),
    )
    style.curve(
        axes,
        data,
        "sigma",
        "best_on_average",
        label="best for the mean error",
        color=style.BLACK,
        linestyle="--",
        marker=".",
    )
    axes.set(xlabel=AXES["sigma"][1], ylabel=r"best weight $\lambda^*$", ylim=(0, None))
    ZERO.draw(right)
    style.legend_below(drawing, 2)
    return Figure(
        name,
        drawing,
        data,
        f"""The best of {len(sweep.lams)} weights from {sweep.lams[0]:g} to {sweep.lams[-1]:g},
        {condition}, and its error: {len(sweep.error)} trials, 95% bands. Tied weights count as
        their mean. {ZERO.remark(least).replace(" fits", " best-weight fits")}""",
        "The best weight against the noise level, by two definitions of best, and its error.",
        shows=_drift(sweep, data),
    )


def best_lam_claim(where: str, sweep: Sweep, depends_on: tuple[str, ...]) -> Claim:
    # The papers give no range of noise. Beyond this level, the best of useless fits means little.
    last = int(np.flatnonzero(sweep.useful()).max(initial=0))
    best = sweep.best_lams()
    change = mean(best[:, last] - best[:, 0])
    quiet, loud = (sweep.best_lam_on_average(level).short for level in (0, -1))
    return Claim(
        id="best_lam_falls",
        where=where,
        statement="With the number of bad readings fixed, the best λ falls as the noise grows",
        published="a falling curve of the best λ against the noise level",
        quantity=f"""mean change, from σ = {sweep.levels[0]:g} to {sweep.levels[last]:g}, of each
        trial's best λ""",
        measured=change,
        rule=f"""each trial's best λ falls from σ = {sweep.levels[0]:g} to {sweep.levels[last]:g},
        the most noise at which an estimate still beats answering 0""",
        holds=change.below(-RESOLUTION),
        depends_on=depends_on,
        note=f"Over all the levels, the λ that is best on average goes from {quiet} to {loud}",
    )


def _drift(sweep: Sweep, data: pd.DataFrame) -> str:
    """Say how the two best weights move with the noise, and where even they are of no use."""
    (quiet, loud), overall = (
        [f"{lam.value:.1f}" for lam in data[column].iloc[[0, -1]]]
        for column in ("mean_of_best", "best_on_average")
    )
    agrees = "as" if float(loud) < float(quiet) else "against what"
    parts = [
        f"Each trial's best weight {moves(quiet, loud)} on average, {agrees} the paper says.",
        f"The best for the mean error {moves(*overall)}.",
    ]
    means = sweep.error[:, -1].mean(axis=0)
    tied = np.array(sweep.lams)[means <= means.min() + RESOLUTION]
    if len(tied) > 1 and tied[0] <= 1:
        parts.append(
            f"""That is the middle of a tie: at σ = {sweep.levels[-1]:g}, all weights up to
            {tied[-1]:.3g} find no gross error, and so give least squares."""
        )
    if (useless := sweep.error.min(axis=2).mean(axis=0) > ZERO.error).any():
        parts.append(f"At σ = {spans(sweep.levels, useless)}, {ZERO.name} beats even these picks.")
    return " ".join(parts)


def _errors(
    run: Run[MixedNormSettings],
    name: str,
    conditions: Sequence[tuple[float, int, float | None]],
    lams: Sequence[float],
    trials: int,
) -> Matrix:
    m, n = run.settings.readings, run.settings.states

    def trial(rng: np.random.Generator) -> dict[str, Matrix]:
        draw = GaussianProblem.of(rng, m, n)
        return {"error": np.array([draw.distances(draw.readings(*c), lams) for c in conditions])}

    return np.stack(run.simulate(f"gaussian {name}", trial, trials)["error"].to_list())
