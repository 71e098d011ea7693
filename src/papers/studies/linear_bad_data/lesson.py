"""The pictures that the reader's own function draws: five meters, and a slider for the weight."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from papers.arrays import Matrix, Vector
from papers.estimators.mixed_norm import mixed_norm_path
from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.slider import Frame, Panel, Slider, Trace
from papers.studies.wording import joined

# From H, y and λ to the state x, the noise z and the gross errors e.
Split = Callable[[Matrix, Vector, float], tuple[Vector, Vector, Vector]]


# The slider's example: a flow that ramps up, read once a minute. All sizes are in MW.
MINUTES = np.arange(25.0)
RAMP_MODEL = np.column_stack([np.ones_like(MINUTES), MINUTES])
RAMP = RAMP_MODEL @ [100.0, 1.0]
NOISE, GROSS_ERRORS = 2.0, {4: -10.0, 17: 20.0, 21: 15.0}
# Nothing is clipped between the first two, so frames there would all be alike.
WEIGHTS = np.r_[1, np.linspace(1.75, 5, 14)]
DRAWS = 200


def split_figure(y: Vector, x: Vector, z: Vector, e: Vector, lam: float) -> Figure:
    """Draw the readings of one flow, the estimate ``x``, and the two parts of each residual."""
    threshold = _threshold(z, lam)
    meter, estimate, z, e = np.arange(1, len(y) + 1), float(x[0]), _shown(z), _shown(e)
    drawing, (left, right) = style.panels(1, 2)
    left.plot(meter, y, "o", color=style.BLACK, label="reading", zorder=3)
    left.axhline(y.mean(), color=style.look("wls")["color"], linestyle="--", label="mean")
    left.axhline(estimate, color=style.BLUE, label="estimate $x$")
    band = (estimate - threshold, estimate + threshold)
    left.axhspan(*band, color=style.BLUE, alpha=0.15, label=r"band $x \pm \tau$")
    left.set(title="The readings", ylabel="flow (MW)")
    right.bar(meter, z, color=style.SKY, label="noise $z$")
    right.bar(meter, e, bottom=z, color=style.VERMILION, label="gross error $e$")
    right.use_sticky_edges = False
    right.set(title="Their residuals, split", ylabel="reading minus estimate (MW)")
    for axes in (left, right):
        axes.set(xlabel="meter", xticks=meter)
    style.legend_below(drawing)
    blamed = joined([f"meter {i} ({size:g} MW)" for i, size in zip(meter, e, strict=True) if size])
    return Figure(
        "five_meters",
        drawing,
        pd.DataFrame(
            {"meter": meter, "reading": y, "estimate": round(estimate, 2), "noise": z, "gross": e}
        ),
        "The five readings, as `mixed_fit` splits them.",
        "The readings with the estimate and its band, and each residual as noise and gross error.",
        shows=f"""The estimate is {estimate:.1f} MW, where the mean is {y.mean():.4g} MW. The band
        is ±{threshold:.3g} MW, and a gross error is found in {blamed or "no meter"}.""",
    )


def ramp_readings(draws: int) -> Matrix:
    """Return a row of readings for each draw of the noise. The gross errors are always the same."""
    readings = RAMP + np.random.default_rng(0).normal(0, NOISE, (draws, len(RAMP)))
    readings[:, list(GROSS_ERRORS)] += list(GROSS_ERRORS.values())
    return readings


def weight_slider(split: Split) -> Slider:
    """Fit a line to the first draw with ``split``, and to all draws with the library."""
    draws = ramp_readings(DRAWS)
    y, fits = draws[0], [split(RAMP_MODEL, draws[0], lam) for lam in WEIGHTS]
    errors = _line_error(np.array([x for x, _, _ in fits]))
    paths = np.array([mixed_norm_path(RAMP_MODEL, each, WEIGHTS) for each in draws])
    usual = _line_error(paths).mean(axis=0)
    frames = []
    for lam, error, (x, z, e) in zip(WEIGHTS, errors, fits, strict=True):
        line, threshold, outside = RAMP_MODEL @ x, _threshold(z, lam), _shown(e) != 0
        ends, edges = [0, -1], np.r_[line[[0, -1]] + threshold, np.nan, line[[0, -1]] - threshold]
        traces = [
            Trace("readings", MINUTES, y, "points", style.BLACK),
            Trace("outside the band", MINUTES[outside], y[outside], "rings", style.VERMILION),
            Trace("truth", MINUTES[ends], RAMP[ends], "line", style.GREY),
            Trace("fit", MINUTES[ends], line[ends], "line", style.BLUE),
            Trace("band ±τ", MINUTES[[0, -1, -1, 0, -1]], edges, "dashed", style.BLUE),
            Trace("error, this draw", WEIGHTS, _shown(errors), "line", style.GREEN, 1),
            Trace("error, on average", WEIGHTS, _shown(usual), "dashed", style.GREY, 1),
            Trace("this λ", [lam], _shown(np.array([error])), "rings", style.GREEN, 1),
        ]
        reading = f"""The band is ±{threshold:.1f} MW, with {outside.sum()} of the {len(y)} readings
        outside. The line is {error:.2f} MW off."""
        frames.append(Frame(float(lam), traces, reading))
    top = round(1.1 * max(errors.max(), usual.max()), 1)
    return Slider(
        "weight_slider",
        "weight λ",
        frames,
        [Panel("time (min)", "flow (MW)"), Panel("weight λ", "error (MW)", y_range=(0, top))],
        caption=f"""A line fitted by `mixed_fit` to {len(y)} readings, with noise of {NOISE:g} MW
        and {len(GROSS_ERRORS)} gross errors. Below is its root-mean-square distance from the truth,
        and the library's average over {DRAWS} draws of the noise.""",
        alt="A line and its band through noisy readings, and its error against the weight.",
        shows=f"""On average the line is {usual[0]:.2f} MW off at λ = {WEIGHTS[0]:g} (least
        squares), {usual[-1]:.2f} MW at λ = {WEIGHTS[-1]:g} (least absolute value), and
        {usual.min():.2f} MW at the best weight, λ = {WEIGHTS[usual.argmin()]:g}. Too small a
        weight costs {"more" if usual[0] > usual[-1] else "less"} than too large a one.""",
        start=5,
    )


def _threshold(z: Vector, lam: float) -> float:
    return round(float(np.linalg.norm(z)) / lam, 2) if lam > 0 else float(np.abs(z).max())


def _line_error(states: Matrix) -> Vector:
    return np.sqrt(np.mean((states @ RAMP_MODEL.T - RAMP) ** 2, axis=-1))


def _shown(values: Vector) -> Vector:
    """Round away a conic solver's tolerance, and the sign of a zero."""
    return np.round(values, 2) + 0.0
