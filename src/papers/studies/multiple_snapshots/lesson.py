"""The small examples, drawn with the estimator that the reader can edit in the notebook."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from papers.arrays import Mask, Matrix, Vector
from papers.estimators.model import LinearModel, Model
from papers.grid import GridModel
from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.slider import Frame, Panel, Slider, Trace
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import REVERSAL, system

# From a model, readings, a start and sigma to the states, the row sizes and the meters removed.
Estimator = Callable[[Model, Matrix, Vector, float], tuple[Matrix, Vector, Mask]]

COLOUR = style.look("row-sparse")["color"]
SIZE_LABEL = "row size (σ)"
METERS, BROKEN, MOST_SNAPSHOTS, ERROR_MW = 10, [1, 4, 7], 12, 5
# The first seed at which the rank test keeps a candidate and full steps converge.
GUARDED_SEED = 17


def one_line(meters: int) -> LinearModel:
    """Return the model of several meters that all read the flow on one line."""
    return LinearModel(np.ones((meters, 1)))


def fourteen_buses() -> tuple[GridModel, Matrix]:
    """Return the paper's network, and two snapshots on which every stage of the method acts."""
    grid = system(Settings.checked({}))
    return grid.model, grid.draw(np.random.default_rng(GUARDED_SEED), REVERSAL, 2).y


def figure(estimator: Estimator, readings: Matrix) -> Figure:
    """Draw what ``estimator`` makes of one line's readings, pooled and one snapshot at a time."""
    count = readings.shape[1]
    together, sizes, removed = _on_one_line(estimator, readings)
    alone = np.concatenate([_on_one_line(estimator, readings[:, [t]])[0] for t in range(count)])
    meters = np.arange(1, len(readings) + 1)
    drawing, (*snapshots, rows) = style.panels(1, count + 1, height=3.3)
    for t, axes in enumerate(snapshots):
        axes.axhline(together[t], color=COLOUR, linewidth=2.5, label="estimate, snapshots together")
        axes.axhline(alone[t], color=style.ORANGE, linestyle="--", label="estimate, snapshot alone")
        for chosen, marker, label in ((~removed, "o", "kept"), (removed, "X", "removed")):
            look = {"marker": marker, "s": 55, "color": style.BLACK, "zorder": 3}
            axes.scatter(meters[chosen], readings[chosen, t], label=f"reading, {label}", **look)
        axes.set(title=f"Snapshot {t + 1}", ylabel="flow (MW)")
        axes.margins(y=0.1)
    rows.bar(meters, sizes, width=0.5, color=COLOUR)
    rows.axhline(1, color=style.GREY, linestyle=":", label="threshold")
    rows.set(title="Stage 1", ylabel=SIZE_LABEL)
    for axes in drawing.axes:
        axes.set(xlabel="meter", xticks=meters, xlim=(0.5, len(meters) + 0.5))
    style.legend_below(drawing)
    drawn = {"flow together": together, "flow alone": alone, "row size": sizes}
    data = pd.DataFrame(
        {"quantity": name, "number": number, "value": value}
        for name, values in drawn.items()
        for number, value in enumerate(_coarse(values), 1)
    )
    return Figure(
        "three_meters",
        drawing,
        data,
        "The readings and the estimated flow in each snapshot, and the size of each meter's row.",
        "The readings of each snapshot with two estimates of the flow, and a bar for each meter.",
        shows=f"""With the snapshots together, the function removes {_named(removed)} and puts the
        flows at {_flows(together)}. Given one snapshot at a time, it returns {_flows(alone)}.""",
    )


def slider(estimator: Estimator) -> Slider:
    """Give ``estimator`` more and more snapshots of one line, some of whose meters are broken."""
    rng = np.random.default_rng(0)
    # The true flow only shifts the estimate, so it may be zero: a reading is then its own error.
    readings = rng.normal(size=(METERS, MOST_SNAPSHOTS))
    readings[BROKEN] += ERROR_MW * rng.normal(size=(len(BROKEN), MOST_SNAPSHOTS))
    broken = np.isin(np.arange(METERS), BROKEN)
    fits = {L: _on_one_line(estimator, readings[:, :L]) for L in range(1, MOST_SNAPSHOTS + 1)}
    wrong = [L for L, (_, _, removed) in fits.items() if (removed != broken).any()]
    if MOST_SNAPSHOTS in wrong:
        ending = f"With {MOST_SNAPSHOTS} it removes {_named(fits[MOST_SNAPSHOTS][2])}."
    else:
        ending = f"""From $L = {max(wrong, default=0) + 1}$ on it removes exactly the broken meters,
        and further snapshots have nothing left to find."""
    return Slider(
        "snapshot_slider",
        "snapshots L",
        [_frame(readings[:, :L], broken, *fit) for L, fit in fits.items()],
        [Panel("meter", SIZE_LABEL), Panel("snapshot", "error of the flow (MW)")],
        caption="""Above, the size of each meter's row after stage 1. Below, the estimated flow
        minus the true one.""",
        alt="Bars for the meters' rows, above the error of the estimated flow in each snapshot.",
        shows=f"With one snapshot the function removes {_named(fits[1][2])}. {ending}",
        start=1,
    )


def _frame(readings: Matrix, broken: Mask, flows: Vector, sizes: Vector, removed: Mask) -> Frame:
    names, times = np.arange(1, len(readings) + 1).astype(str), np.arange(1, len(flows) + 1)
    plain, oracle, sizes = readings.mean(axis=0), readings[~broken].mean(axis=0), _coarse(sizes)
    ours, theirs = (np.sqrt(np.mean(errors**2)) for errors in (flows, plain))
    return Frame(
        len(times),
        [
            Trace("row size", names, sizes, "bars", style.SKY),
            Trace("threshold", names[[0, -1]], [1, 1], "dashed", style.GREY),
            Trace("broken meter", names[broken], sizes[broken], "rings", style.VERMILION),
            Trace("mean of all meters", times, _coarse(plain), "points", style.ORANGE, panel=1),
            Trace("the method", times, _coarse(flows), "points", COLOUR, panel=1),
            Trace("oracle", times, _coarse(oracle), "rings", style.BLACK, panel=1),
        ],
        f"The method removes {_named(removed)}. Its root mean square error is {ours:.2f} MW, "
        f"against {theirs:.2f} MW for the mean of all meters.",
    )


def _on_one_line(estimator: Estimator, readings: Matrix) -> tuple[Vector, Vector, Mask]:
    states, sizes, removed = estimator(one_line(len(readings)), readings, np.zeros(1), 1.0)
    return states[0], sizes, removed


def _coarse(values: Vector) -> Vector:
    """Drop the digits that depend on the convex solver, and the sign of a zero."""
    return values.round(2) + 0.0


def _flows(values: Vector) -> str:
    return _listed([f"{value:.1f}" for value in values]) + " MW"


def _named(meters: Mask) -> str:
    numbers = [str(index + 1) for index in np.flatnonzero(meters)]
    return f"meter{'s' * (len(numbers) > 1)} {_listed(numbers)}" if numbers else "no meter"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
