"""Sweeps on the network: as printed, with a safeguard, and with a voltage reading added."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from papers.arrays import Vector
from papers.lab import style
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval, mean, median
from papers.lab.run import Run
from papers.studies.linear_bad_data.metering import ERROR_CAP, PowerGrid
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import (
    AXES,
    EVERY,
    LARGE,
    MIDDLE,
    RESOLUTION,
    SMALL,
    Level,
    Sweep,
    draw_three,
    per_trial,
)
from papers.studies.linear_bad_data.wording import moves

METER_SETS = ("P and Q only", "one voltage added")

# From a grid, a generator and the keyword sigma or rho to what is added to the true readings.
Disturbance = Callable[..., Vector]


@dataclass(frozen=True)
class NetworkSweep(Sweep):
    """A sweep of one iteration on one meter set; ``converged`` has the shape of ``error``."""

    converged: NDArray[np.bool_]

    def ratio(self, lam: int, other: int, level: Level = EVERY) -> Interval:
        """Return the geometric mean of paired error ratios, which no runaway fit dominates."""
        logs = np.log(np.maximum(self.error[:, level], RESOLUTION))
        found = mean(per_trial(logs[..., lam] - logs[..., other]))
        with np.errstate(over="ignore"):
            return Interval(*np.exp([found.value, found.low, found.high]).round(9).tolist())


@dataclass(frozen=True)
class NetworkSweeps:
    """The sweeps of one experiment, on the same draws."""

    by_name: dict[str, NetworkSweep]

    @property
    def printed(self) -> NetworkSweep:
        return self.by_name["printed"]

    @property
    def safeguarded(self) -> NetworkSweep:
        return self.by_name["safeguarded"]

    @property
    def by_meters(self) -> dict[str, NetworkSweep]:
        """The printed iteration on each meter set."""
        return dict(zip(METER_SETS, (self.printed, self.by_name["anchored"]), strict=True))


def random_errors(settings: MixedNormSettings, **fixed: float) -> Disturbance:
    """Return noise and random gross errors, with one of sigma and rho ``fixed``."""
    fixed["error_sigma"] = settings.grid_error_sigma
    return lambda grid, rng, **level: grid.disturbance(rng, **fixed, **level)


def sweep(
    run: Run[MixedNormSettings],
    name: str,
    axis: str,
    levels: Sequence[float],
    lams: Sequence[float],
    disturbance: Disturbance,
    trials: int,
    variants: Sequence[str] = ("printed", "anchored", "safeguarded"),
) -> NetworkSweeps:
    plain = PowerGrid.of(run.settings)
    grids = {
        "printed": plain,
        "anchored": PowerGrid.of(run.settings, anchored=True),
        "safeguarded": plain.with_safeguard(),
    }
    chosen = [grids[variant] for variant in variants]

    def trial(rng: np.random.Generator) -> dict[str, ArrayLike]:
        draws = [disturbance(plain, rng, **{axis: level}) for level in levels]
        return {"fits": [[[g.fit(added, lam) for lam in lams] for added in draws] for g in chosen]}

    fits = np.array(run.simulate(name, trial, trials)["fits"].to_list()).swapaxes(0, 1)
    return NetworkSweeps(
        {
            variant: NetworkSweep(
                axis, levels, lams, each[..., 0], plain.nothing, each[..., 1] == 1
            )
            for variant, each in zip(variants, fits, strict=True)
        }
    )


def error_figure(name: str, sweeps: NetworkSweeps, condition: str) -> Figure:
    """Draw medians, means and the share of useless fits, for each meter set."""
    drawing, panels = style.panels(3, 2, height=7.4, sharex=True, sharey="row")
    frames, paper = [], sweeps.printed
    for (meters, each), column in zip(sweeps.by_meters.items(), panels.T, strict=True):
        data = each.summary(median=median, mean=mean, lost=lambda error: np.sum(error >= ERROR_CAP))
        data["unconverged"] = np.sum(~each.converged, axis=0).T.ravel()
        frames.append(data.assign(meters=meters))
        for axes, statistic in zip(column, ("median", "mean", "worse_than_nothing"), strict=True):
            draw_three(axes, data, paper.axis, statistic)
            axes.set(xlabel=AXES[paper.axis][1] + (" (pu)" if paper.axis == "sigma" else ""))
            if statistic == "worse_than_nothing":
                axes.set(ylabel="share of fits worse\nthan the flat start", ylim=(-0.03, 1))
            else:
                paper.nothing.draw(axes)
                axes.set(ylabel=f"{statistic} error\n(pu and rad)", yscale="log")
                style.plain_log_ticks(axes.yaxis)
            axes.label_outer()
        column[0].set_title(meters)
    style.legend_below(drawing, 4)
    before, after = (f"{s.nothing.share_worse(s.error):.0%}" for s in sweeps.by_meters.values())
    return Figure(
        name,
        drawing,
        pd.concat(frames),
        f"""State error of the printed iteration, {condition}: {len(paper.error)} trials, 95% bands.
        A run that ends more than {ERROR_CAP:g} from the truth is lost, and counts as {ERROR_CAP:g}.
        On the right, a voltage reading is added at the reference bus. On the left are the paper's
        kinds of meter: {paper.nothing.remark(paper.error).replace("Of", "of", 1)}""",
        f"Median error, mean error and share of useless fits against {AXES[paper.axis][0]}, for "
        "three weights and two meter sets.",
        shows=f"""With P and Q only, the middle weight's error is
        {paper.ratio(MIDDLE, SMALL).short} times the small weight's and
        {paper.ratio(MIDDLE, LARGE).short} times the large one's (geometric means over all fits).
        With one voltage reading, the share of fits worse than the flat start
        {moves(before, after)}.""",
    )


def failure_table(name: str, sweeps: NetworkSweeps) -> Table:
    cases = [(meters, "as printed", each) for meters, each in sweeps.by_meters.items()]
    cases.insert(1, (METER_SETS[0], "safeguarded", sweeps.safeguarded))
    rows = [
        {
            "Meters": meters,
            "Iteration": iteration,
            "λ": f"{lam:g}",
            "Fits": each.converged[..., j].size,
            "Not converged": int(np.sum(~each.converged[..., j])),
            "Worse than flat": int(np.sum(each.error[..., j] > each.nothing.error)),
            "Lost": int(np.sum(each.error[..., j] >= ERROR_CAP)),
        }
        for meters, iteration, each in cases
        for j, lam in enumerate(each.lams)
    ]
    both = (sweeps.printed, sweeps.safeguarded)
    unsettled = (f"{np.mean(~each.converged):.0%}" for each in both)
    worse = (f"{each.nothing.share_worse(each.error):.0%}" for each in both)
    return Table(
        name,
        pd.DataFrame(rows),
        "Counts of failed fits on the draws of Fig. 7. None is left out.",
        shows=f"""With the safeguard, the share of fits on P and Q that do not converge
        {moves(*unsettled)}. The share that end worse than the flat start {moves(*worse)}.""",
    )
