"""The two-bus example (Fig. 1), and the visible and hidden parts of an error in it (Fig. 2)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.grid import GridModel, Network, meters_named
from papers.lab import style
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.studies.composed_error.forms import PERCENTAGE, Snapshot
from papers.studies.composed_error.metered_system import MeteredSystem
from papers.studies.composed_error.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P, Q = 1.0526, 0.120
# A lossless line between two voltages of 1 pu carries sin(angle) / x and (1 - cos(angle)) / x.
ANGLE = float(2 * np.arctan(Q / P))
REACTANCE = float(np.sin(ANGLE) / P)
DRAWN_ERROR, TESTED_ERROR = 6.0, 10.0


class AngleOnly(GridModel):
    """The two flows, with both magnitudes held at 1 pu, so that the angle is the only state."""

    def h(self, x: Vector) -> Vector:
        return super().h(np.r_[-x, 1, 1])

    def jacobian(self, x: Vector) -> Vector:
        return -super().jacobian(np.r_[-x, 1, 1])[:, :1]


def metered_system(settings: Settings) -> MeteredSystem:
    network = Network.from_impedances([0], [1], [1j * REACTANCE])
    model = AngleOnly(network, meters_named(network, ["P1-2", "Q1-2"]))
    return MeteredSystem(model, np.array([ANGLE]), settings.share, settings.floor, settings.sigma)


def _one_spare_reading(settings: Settings) -> str:
    metered = metered_system(settings)
    cases = [
        (reading, Snapshot(metered, metered.spike(reading, sign * TESTED_ERROR)))
        for reading in (0, 1)
        for sign in (-1, 1)
    ]
    detected = sum(not each.errors(PERCENTAGE).passes(settings.alpha) for _, each in cases)
    named = sum(each.peak(PERCENTAGE)[0] == reading for reading, each in cases)
    return f"""Two readings measure one angle. That can reveal an error, but not locate it: of four
    trial errors, ±{TESTED_ERROR:g}σ in either reading, LNET detects {detected} and blames the right
    meter for {named}."""


def network_figure(settings: Settings) -> Figure:
    drawing, axes = style.panels(height=1.8)
    positions = one_line_diagram(axes, 2, [(0, 1)])
    axes.set_aspect("auto")
    axes.set_ylim(positions[:, 1].mean() + 3 * np.ptp(positions) * np.array([-1, 1]))
    along = positions[1] - positions[0]
    meter = positions[0] + 0.22 * along
    axes.plot(*meter, "s", color=style.BLUE, markersize=8)
    for text, at, rise, colour in [
        (f"P1-2 = {P} pu\nQ1-2 = {Q:.3f} pu", meter, 26, style.BLUE),
        (f"line reactance {REACTANCE:.4f} pu", positions[0] + 0.6 * along, 12, style.GREY),
        ("voltage 1 pu\nangle 0", positions[0], -30, style.BLACK),
        (f"voltage 1 pu\nangle −θ\nθ = {ANGLE:.4f} rad", positions[1], -36, style.BLACK),
    ]:
        options = {"textcoords": "offset points", "ha": "center", "va": "center", "color": colour}
        axes.annotate(text, at, (0, rise), **options)
    return Figure(
        "fig1",
        drawing,
        pd.DataFrame([{"p_pu": P, "q_pu": Q, "reactance_pu": REACTANCE, "angle_rad": ANGLE}]),
        "The paper's two flows, and the angle θ and reactance (opposition to alternating current) "
        "that they imply for a lossless line.",
        "Two buses joined by one line, with a meter for active and reactive flow near bus 1.",
        digits=5,
        shows=_one_spare_reading(settings),
    )


@dataclass(frozen=True)
class ErrorParts:
    """An error in P1-2 and its two parts, all in standard deviations of (P, Q)."""

    error: Vector
    residual: Vector
    hidden: Vector
    angle: float
    innovation: float


def parts(settings: Settings, size: float) -> ErrorParts:
    metered = metered_system(settings)
    error = metered.spike(0, size)
    fit = Snapshot(metered, error).own.fit
    residual = fit.residual / metered.sigma
    return ErrorParts(error, residual, error - residual, fit.x[0], metered.design.innovation[0])


def geometry_figure(settings: Settings) -> Figure:
    metered, split = metered_system(settings), parts(settings, DRAWN_ERROR)
    drawing, (left, right) = style.panels(1, 2, height=4.2)
    angles = ANGLE + (split.angle - ANGLE) * np.linspace(-0.6, 1.9, 30)
    curve = np.array([metered.model.h(np.array([angle])) for angle in angles])
    read, fitted = metered.read(split.error)[0], metered.read(split.hidden)[0]

    left.plot(angles - ANGLE, curve[:, 0], color=style.GREY, label="what some θ gives")
    shift = split.angle - ANGLE
    _arrow(left, (0, P), (0, read), style.BLACK, "error")
    _arrow(left, (shift, P), (shift, fitted), style.VERMILION, "hidden part")
    _arrow(left, (shift, fitted), (shift, read), style.BLUE, "residual")
    left.hlines([P, read], 0, shift, color=style.GREY, linestyle=":", linewidth=1)
    left.set(xlabel="θ − true θ (rad)", ylabel="P1-2 (pu)", title="One reading")
    left.locator_params(axis="x", nbins=4)

    right.plot(*((curve - metered.truth) / metered.sigma).T, color=style.GREY)
    _arrow(right, (0, 0), split.error, style.BLACK, "error")
    _arrow(right, (0, 0), split.hidden, style.VERMILION, "hidden part")
    _arrow(right, split.hidden, split.error, style.BLUE, "residual")
    right.set(xlabel="error of P1-2 (σ)", ylabel="error of Q1-2 (σ)", title="Both readings")
    right.set_aspect("equal", adjustable="datalim")
    style.legend_below(drawing, 4)
    vectors = {"error": split.error, "hidden part": split.hidden, "residual": split.residual}
    data = pd.DataFrame(vectors, index=["p_sigmas", "q_sigmas"]).T.reset_index(names="vector")
    return Figure(
        "fig2",
        drawing,
        data,
        f"An error of {DRAWN_ERROR:g}σ in P1-2, and no noise. The left view follows the paper.",
        "An error splits into a hidden part and a residual. For one reading their arrows add up "
        "along a line; in the plane of both readings they meet at right angles.",
        digits=3,
        shows=f"""In P1-2 the fit hides {split.hidden[0]:.2f}σ and leaves a residual of
        {split.residual[0]:.2f}σ. The faultless Q1-2 gets a residual too, of
        {split.residual[1]:.2f}σ.""",
    )


def _arrow(
    axes: "Axes",
    start: Vector | tuple[float, float],
    end: Vector | tuple[float, float],
    colour: str,
    label: str,
) -> None:
    axes.plot(*np.transpose([start, end]), color=colour, label=label, linewidth=1)
    props = {"arrowstyle": "-|>", "color": colour, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (end[0], end[1]), (start[0], start[1]), arrowprops=props)
