"""Sweeps on the network, with the papers' meters and with a voltage reading added."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from papers.arrays import Vector
from papers.lab import style
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import mean, median
from papers.lab.run import Run
from papers.studies.linear_bad_data.metering import ERROR_CAP, PowerGrid
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import AXES, Sweep, draw_three

METER_SETS = ("P and Q only", "one voltage added")

Disturbance = Callable[[PowerGrid, np.random.Generator, float], Vector]


@dataclass(frozen=True)
class NetworkSweep(Sweep):
    """A sweep of the printed iteration; ``converged`` has the shape of ``error``."""

    converged: NDArray[np.bool_]


def sweep(
    run: Run[MixedNormSettings],
    name: str,
    axis: str,
    levels: Sequence[float],
    lams: Sequence[float],
    disturbance: Disturbance,
    trials: int,
    meter_sets: int = 2,
) -> list[NetworkSweep]:
    """Return a sweep for each meter set. All sets and weights see the same draws."""
    grids = [PowerGrid.of(run.settings, anchored) for anchored in (False, True)[:meter_sets]]

    def trial(rng: np.random.Generator) -> dict[str, ArrayLike]:
        draws = [disturbance(grids[0], rng, level) for level in levels]
        return {"fits": [[[b.fit(added, lam) for lam in lams] for added in draws] for b in grids]}

    fits = np.array(run.simulate(name, trial, trials)["fits"].to_list()).swapaxes(0, 1)
    return [NetworkSweep(axis, levels, lams, each[..., 0], each[..., 1] == 1) for each in fits]


def error_figure(name: str, sweeps: Sequence[NetworkSweep], condition: str) -> Figure:
    """Draw medians above means, for each meter set."""
    drawing, panels = style.panels(2, 2, height=5.8, sharex=True, sharey="row")
    frames, axis = [], sweeps[0].axis
    for meters, each, column in zip(METER_SETS, sweeps, panels.T, strict=True):
        data = each.summary(median=median, mean=mean, lost=lambda error: np.sum(error >= ERROR_CAP))
        data["unconverged"] = np.sum(~each.converged, axis=0).T.ravel()
        frames.append(data.assign(meters=meters))
        for axes, statistic in zip(column, ("median", "mean"), strict=True):
            draw_three(axes, data, axis, statistic)
            axes.set(xlabel=AXES[axis][1] + (" (pu)" if axis == "sigma" else ""))
            axes.set_ylabel(f"{statistic} error (pu and rad)")
            axes.label_outer()
        column[0].set_title(meters)
    for axes in panels[:, 0]:
        axes.set_ylim(0, min(axes.get_ylim()[1], 1.05 * ERROR_CAP))
    style.legend_below(drawing)
    return Figure(
        name,
        drawing,
        pd.concat(frames),
        f"""State error of the printed iteration, {condition}: {len(sweeps[0].error)} trials, 95%
        bands. Left, the paper's meters; right, a voltage reading added at the reference bus. A run
        that ends more than {ERROR_CAP:g} from the truth is lost, and counts as {ERROR_CAP:g}.""",
        f"Median and mean error against {AXES[axis][0]}, for three weights and two meter sets.",
    )


def failure_table(name: str, sweeps: Sequence[NetworkSweep]) -> Table:
    rows = [
        {
            "Meters": meters,
            "λ": f"{lam:g}",
            "Fits": each.converged[..., j].size,
            "Not converged": int(np.sum(~each.converged[..., j])),
            "Lost": int(np.sum(each.error[..., j] >= ERROR_CAP)),
        }
        for meters, each in zip(METER_SETS, sweeps, strict=True)
        for j, lam in enumerate(sweeps[0].lams)
    ]
    return Table(name, pd.DataFrame(rows), "The failures behind that figure. None is left out.")
