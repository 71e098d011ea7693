"""The primer's pictures, drawn from the network and the functions that its reader writes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from papers.arrays import Matrix, Vector
from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.slider import Frame, Panel, Slider, Trace

# The state and the Jacobian there.
LeastSquares = Callable[[Vector, Vector], tuple[Vector, Matrix]]
# The state, the names removed, and each round's J, limit and normalized residuals.
ResidualTest = Callable[
    [Vector, Vector], tuple[Vector, Sequence[str], Sequence[tuple[float, float, Vector]]]
]

PLACES = np.array([[0.0, 1.0], [4.0, 1.0], [2.0, -0.9]])
LINES = ((0, 1), (0, 2), (1, 2))
SNAPSHOTS, THRESHOLD = 40, 3
SIZES = range(21)
# The position in the state of the angle at bus 3.
WATCHED = 1


class Example(NamedTuple):
    """The reader's network: ``clean`` is a snapshot, and ``error`` spoils one of its meters."""

    h: Callable[[Vector], Vector]
    names: Any
    truth: Vector
    sigma: Vector
    clean: Vector
    error: Vector

    @property
    def bad(self) -> int:
        return int(np.abs(self.error).argmax())

    def snapshots(self) -> Matrix:
        """Return clean snapshots that differ only in their noise, the reader's first."""
        noise = np.random.default_rng(1).normal(size=(SNAPSHOTS - 1, len(self.clean)))
        return np.vstack([self.clean, self.h(self.truth) + self.sigma * noise])

    def miss(self, x: Vector) -> float:
        """Return how far the angle at bus 3 is from the truth, in degrees."""
        return abs(_angle(x) - _angle(self.truth))


def network_figure(h: Callable[[Vector], Vector], names: Any, truth: Vector) -> Figure:
    """Draw the three buses, with what each meter would read without noise."""
    reads = dict(zip(names, h(truth), strict=True))

    def listed(*meters: str) -> str:
        return "\n".join(f"{name} = {reads[name]:.2f}" for name in meters if name in reads)

    drawing, axes = style.panels(height=3.9)
    for (a, b), shift in zip(LINES, ([0, 0.3], [-0.62, -0.17], [0.62, -0.17]), strict=True):
        line, ends = f"{a + 1}-{b + 1}", PLACES[[a, b]]
        axes.plot(*ends.T, color=style.GREY, zorder=1)
        tail, head = (ends[0] + share * (ends[1] - ends[0]) for share in (0.4, 0.58))
        axes.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": style.BLUE})
        label = listed(f"P{line}", f"Q{line}")
        axes.text(*ends.mean(axis=0) + shift, label, ha="center", va="center", color=style.BLUE)
    axes.scatter(*PLACES.T, s=620, c="white", edgecolors=style.BLACK, zorder=2)
    angles = np.degrees(np.r_[0, truth[:2]])
    for bus, shift in enumerate(([-1.2, 0], [0.3, 0], [0.35, -0.3])):
        axes.text(*PLACES[bus], str(bus + 1), ha="center", va="center_baseline", size=13)
        meters = listed(*(f"{kind}{bus + 1}" for kind in "VPQ"))
        label = f"angle {angles[bus]:.1f}°\n{meters}".replace("-", "−")
        axes.text(*PLACES[bus] + shift, label, va="center")
    axes.set(xlim=(-1.25, 5.35), ylim=(-1.7, 1.6), aspect="equal")
    axes.set_axis_off()
    arriving = reads["P1-3"] + reads["P2-3"]
    return Figure(
        "three_buses",
        drawing,
        pd.DataFrame({"meter": list(reads), "true_reading_pu": list(reads.values())}),
        "The true angles, and what each meter would read without noise, in pu.",
        "Three buses joined in a triangle, with the name and true value of each meter.",
        digits=3,
        shows=f"""Active power flows towards the lower angle, and a load is a negative injection.
        The meters *check* each other, in that some predict what another should read:
        {arriving:.2f} pu is sent towards bus 3, which draws {-reads["P3"]:.2f} pu. The lines lose
        the rest.""",
    )


def estimates_figure(wls: LeastSquares, example: Example) -> Figure:
    """Draw the angles that ``wls`` finds with and without the error, and the residuals with it."""
    h, names, truth, sigma, clean, error = example
    snapshots = example.snapshots()
    good, spoilt = (np.array([wls(each + e, sigma)[0] for each in snapshots]) for e in (0, error))
    residuals = (clean + error - h(spoilt[0])) / sigma
    is_bad, bad = np.arange(len(clean)) == example.bad, names[example.bad]

    drawing, (top, bottom) = style.panels(2, height=6.2)
    parts = []
    for label, states, colour, marker in (
        ("all meters good", good, style.BLUE, "o"),
        (f"{bad} bad", spoilt, style.VERMILION, "s"),
    ):
        second, third = np.degrees(states[:, :2]).T
        top.plot(third, second, marker, color=colour, alpha=0.6, label=label)
        top.plot(third[0], second[0], "o", color=style.BLACK, fillstyle="none", markersize=11)
        parts.append(pd.DataFrame({"series": label, "angle_2_deg": second, "angle_3_deg": third}))
    top.plot(*np.degrees(truth[1::-1]), "*", color=style.BLACK, markersize=13, label="truth")
    top.set(xlabel="angle at bus 3 (degrees)", ylabel="angle at bus 2 (degrees)")
    top.set_title("Estimates")
    top.legend(frameon=True)
    bottom.bar(names, residuals, color=np.where(is_bad, style.VERMILION, style.GREY))
    bottom.set(title=f"Residuals with {bad} bad", xlabel="meter", ylabel="residual (σ)")
    bottom.tick_params(axis="x", labelsize=9)
    bottom.grid(False, axis="x")
    parts.append(pd.DataFrame({"series": "residual", "meter": names, "residual_sigmas": residuals}))

    innocent = np.where(is_bad, 0, np.abs(residuals))
    drawn, seems = (-dict(zip(names, h(x), strict=True))["P3"] for x in (truth, spoilt[0]))
    gap = f"{abs(seems / drawn - 1):.0%} {'more' if seems > drawn else 'less'}"
    return Figure(
        "one_bad_meter",
        drawing,
        pd.concat(parts, ignore_index=True),
        f"""Above, estimates from {SNAPSHOTS} snapshots that differ only in their noise. Ours is
        ringed, and its residuals are below.""",
        "Two clouds of estimated angles, with and without a bad meter, and the residuals as bars.",
        digits=3,
        shows=f"""In our snapshot the angle at bus 3 is off by {example.miss(good[0]):.2f}° with
        good meters, and by {example.miss(spoilt[0]):.2f}° with one bad. Small angles move much
        power: bus 3 now seems to draw {gap} than its true {drawn:.2f} pu. The error also spreads to
        other residuals: that of {names[innocent.argmax()]}, a good meter, is
        {innocent.max():.0f}σ.""",
    )


def error_slider(wls: LeastSquares, lnr: ResidualTest, example: Example) -> Slider:
    """Let the bad meter's error grow, and follow the estimates and the first round of ``lnr``."""
    _, names, truth, sigma, clean, _ = example
    is_bad, bad = np.arange(len(clean)) == example.bad, names[example.bad]
    oracle = _angle(wls(clean, np.where(is_bad, np.inf, sigma))[0])
    ends = [SIZES[0], SIZES[-1]]
    frames, plain, tested, alarms, caught = [], [], [], [], []
    for size in SIZES:
        readings = clean + size * sigma * is_bad
        x, removed, rounds = lnr(readings, sigma)
        cost, limit, normalized = rounds[0]
        plain.append(_angle(wls(readings, sigma)[0]))
        tested.append(_angle(x))
        alarms.append(cost > limit)
        caught.append(list(removed) == [bad])
        gone, sizes, so_far = np.isin(names, removed), np.abs(normalized), SIZES[: len(plain)]
        traces = [
            Trace("residual", names, sizes, "bars", style.GREY),
            Trace("removed", names[gone], sizes[gone], "rings", style.VERMILION),
            Trace("stands out", names[[0, -1]], [THRESHOLD] * 2, "dashed", style.VERMILION),
            Trace("wls", so_far, plain.copy(), "points", style.look("wls")["color"], 1),
            Trace("lnr", so_far, tested.copy(), "rings", style.look("lnr")["color"], 1),
            Trace("oracle", ends, [oracle] * 2, "dashed", style.BLACK, 1),
            Trace("truth", ends, [_angle(truth)] * 2, "line", style.BLACK, 1),
        ]
        verdict = "no alarm"
        if alarms[-1]:
            verdict = f"alarm. Removed: {', '.join(removed) or 'nothing'}"
        frames.append(
            Frame(size, traces, f"J is {cost:.1f} and its limit is {limit:.1f}: {verdict}.")
        )
    return Slider(
        "error_slider",
        f"error in {bad}",
        frames,
        [
            Panel("meter", "normalized residual"),
            Panel(f"error in {bad} (σ)", "angle at bus 3 (°)"),
        ],
        caption=f"""Above, the size of each normalized residual before any removal; any bar taller
        than {THRESHOLD} stands out. Below, the estimated angle at bus 3, for each error so far.
        There the dashed line is the oracle, which is off through noise alone.""",
        alt="Normalized residuals and an estimated angle, as one meter's error grows.",
        shows=_slider_finding(bad, np.abs(np.subtract(plain, plain[0])), alarms, caught)
        + _luck(wls, lnr, example, plain, tested),
        start=10,
        unit="σ",
    )


def _slider_finding(bad: str, drift: Vector, alarms: list[bool], caught: list[bool]) -> str:
    growth = f"Least squares drifts by {drift[-1] / SIZES[-1]:.3f}° for each σ of error."
    if not any(alarms):
        return f"{growth} The alarm never trips."
    first = alarms.index(True)
    alarm = f"{growth} The alarm trips at {SIZES[first]}σ."
    if not all(caught[first:]):
        return f"{alarm} Even then, `lnr` does not always single out {bad}."
    return f"{alarm} From there on, `lnr` removes {bad} alone, and so matches the oracle."


def _luck(
    wls: LeastSquares, lnr: ResidualTest, example: Example, plain: list[float], tested: list[float]
) -> str:
    """Where removal harms the reader's snapshot most, say what it does to all the snapshots."""
    true, sigma = _angle(example.truth), example.sigma
    harm = np.abs(np.subtract(tested, true)) - np.abs(np.subtract(plain, true))
    if harm.max() <= 0:
        return ""
    size = SIZES[int(harm.argmax())]
    spoilt = example.snapshots() + size * sigma * (np.arange(len(sigma)) == example.bad)
    kept, removed = (
        np.mean([example.miss(fit(y, sigma)[0]) for y in spoilt]) for fit in (wls, lnr)
    )
    cause = ""
    if removed < kept and abs(plain[size] - true) < abs(plain[0] - true):
        cause = " That is luck: the error happens to offset our snapshot's noise."
    return (
        f" At {size}σ, `wls` is nearer the truth than `lnr`.{cause} Over the {SNAPSHOTS} snapshots"
        f" above, that error leaves `wls` off by {kept:.2f}° on average, and `lnr` by"
        f" {removed:.2f}°."
    )


def _angle(x: Vector) -> float:
    return float(np.degrees(x[WATCHED]))
