"""The small examples, drawn with the estimator that the reader can edit in the notebook."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from papers.arrays import Mask, Matrix, Vector
from papers.estimators.model import LinearModel, Model
from papers.estimators.row_sparse import row_sparse
from papers.grid import GridModel
from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.slider import Frame, Panel, Slider, Trace
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import System
from papers.studies.wording import joined

# From a model, readings, a start and sigma to the states, the row sizes and the meters removed.
Estimator = Callable[[Model, Matrix, Vector, float], tuple[Matrix, Vector, Mask]]

COLOUR = style.look("row-sparse")["color"]
SIZE_LABEL = "row size (σ)"
METERS, BROKEN, ERROR_MW = 10, [1, 4, 7], 5
# Every length divides the record, so all are scored on the same snapshots.
LENGTHS, RECORD = (1, 2, 3, 4, 5, 6, 8, 10, 12), 120
# The first seed at which the rank test keeps a candidate and full steps converge.
GUARDED_SEED = 58


def one_line(meters: int) -> LinearModel:
    """Return the model of several meters that all read the flow on one line."""
    return LinearModel(np.ones((meters, 1)))


def fourteen_buses(seed: int = GUARDED_SEED) -> tuple[GridModel, Matrix]:
    """Return the paper's network, and two snapshots on which every stage of the method acts."""
    paper, rng = Settings.checked({}), np.random.default_rng(seed)
    grid = System.of(paper)
    states = rng.normal(grid.centre, paper.state_spread, (2, grid.model.n))
    y = rng.normal([grid.model.h(x) for x in states], paper.sigma).T
    return grid.model, np.where(grid.bad_meters(rng, 2), -y, y)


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
    rng, most = np.random.default_rng(0), LENGTHS[-1]
    readings, record = _readings(rng, most), _readings(rng, RECORD)
    broken = np.isin(np.arange(METERS), BROKEN)
    fits = {L: _on_one_line(estimator, readings[:, :L])[1:] for L in LENGTHS}
    errors = {L: _rms(_in_windows(record, L)) for L in LENGTHS}
    plain, oracle = _rms(record.mean(axis=0)), _rms(record[~broken].mean(axis=0))
    wrong = max((L for L, (_, removed) in fits.items() if (removed != broken).any()), default=0)
    if wrong == most:
        ending = f"with {most} it removes {_named(fits[most][1])}"
    else:
        ending = f"from $L = {min(L for L in fits if wrong < L)}$ on exactly the broken ones"
    names, ends = np.arange(1, METERS + 1).astype(str), [1, most]
    curves = [
        Trace("mean of all meters", ends, [plain] * 2, "dashed", style.ORANGE, panel=1),
        Trace("oracle", ends, [oracle] * 2, "dashed", style.BLACK, panel=1),
        Trace("the method", LENGTHS, list(errors.values()), "line", COLOUR, panel=1),
    ]
    frames = [
        Frame(
            L,
            [
                Trace("row size", names, _coarse(sizes), "bars", style.SKY),
                Trace("threshold", names[[0, -1]], [1, 1], "dashed", style.GREY),
                Trace("broken", names[broken], _coarse(sizes[broken]), "rings", style.VERMILION),
                *curves,
                Trace("this L", [L], [errors[L]], "points", COLOUR, panel=1),
            ],
            f"In this draw the method removes {_named(removed)}. Over the long record its error is "
            f"{errors[L]:.2f} MW, against the oracle's {oracle:.2f} MW.",
        )
        for L, (sizes, removed) in fits.items()
    ]
    return Slider(
        "snapshot_slider",
        "snapshots L",
        frames,
        [Panel("meter", SIZE_LABEL), Panel("snapshots L", "error of the flow (MW)")],
        caption=f"""Above, the size of each meter's row in one draw. Below, the root mean square
        error of the flow over {RECORD} other snapshots.""",
        alt="Bars for the meters' rows, above the flow's error against the number of snapshots.",
        shows=f"""With one snapshot the function removes {_named(fits[1][1])}, and {ending}. Over
        the long record, the error goes from {errors[1]:.2f} MW at $L = 1$ to {errors[most]:.2f} MW
        at $L = {most}$, and the oracle's is {oracle:.2f} MW.""",
    )


def _readings(rng: np.random.Generator, count: int) -> Matrix:
    # The true flow only shifts the estimate, so it may be zero: a reading is then its own error.
    readings = rng.normal(size=(METERS, count))
    readings[BROKEN] += ERROR_MW * rng.normal(size=(len(BROKEN), count))
    return readings


def _in_windows(record: Matrix, length: int) -> Vector:
    """Return the library's flows, fitted ``length`` snapshots at a time; cvxpy is too slow."""
    line, windows = one_line(len(record)), np.hsplit(record, record.shape[1] // length)
    return np.concatenate([row_sparse(line, y, 1.0, np.zeros(1)).x[0] for y in windows])


def _rms(errors: Vector) -> float:
    return round(float(np.sqrt(np.mean(errors**2))), 3)


def _on_one_line(estimator: Estimator, readings: Matrix) -> tuple[Vector, Vector, Mask]:
    states, sizes, removed = estimator(one_line(len(readings)), readings, np.zeros(1), 1.0)
    return states[0], sizes, removed


def _coarse(values: Vector) -> Vector:
    """Drop the digits that depend on the convex solver, and the sign of a zero."""
    return values.round(2) + 0.0


def _flows(values: Vector) -> str:
    return joined([f"{value:.1f}" for value in values]) + " MW"


def _named(meters: Mask) -> str:
    numbers = [str(index + 1) for index in np.flatnonzero(meters)]
    return f"meter{'s' * (len(numbers) > 1)} {joined(numbers)}" if numbers else "no meter"
