"""The small examples: four buses by eye, and IEEE 14 with a fault that grows or lasts."""

from typing import Any

import numpy as np
import pandas as pd

import papers
from papers.arrays import Vector
from papers.contest.feeder_meters import with_noise
from papers.grid.cases import solve_power_flow, solved_net
from papers.lab import style
from papers.lab.exhibits import Figure, Table
from papers.lab.slider import Frame, Panel, Slider, Trace
from papers.quiet import ignoring
from papers.studies.causes.faults import TAP_CHANGER, changed
from papers.studies.causes.meters import exact_readings
from papers.studies.causes.trial import corrections

LINES = ("1–2", "2–3", "3–4", "4–1", "1–3")
METERS = [f"flow {line}" for line in LINES] + [f"injection {bus}" for bus in "1234"]
NETWORK, LINE, TRAFO = "case14", 3, 2
FACTORS = (1.0, 1.02, 1.04, 1.06, 1.08, 1.1, 1.15, 1.2, 1.3, 1.5)
TAP_STEP = 0.2


def readings_table(y: Vector, fitted: Vector, sigma: float) -> Table:
    residual = (y - fitted) / sigma
    data = pd.DataFrame({"Reads": y, "Fit": fitted, "Residual / σ": residual}).round(2) + 0.0
    data.insert(0, "Meter", METERS)
    shows = f"""Every meter is right, yet {(np.abs(residual) > 3).sum()} of the {len(y)} are more
        than 3σ from the fit."""
    return Table("four_buses", data, "Least squares on the stored network, in pu.", 3, shows=shows)


def gains_figure(gains: Vector, total: float) -> Figure:
    names = [f"meter: {meter}" for meter in METERS] + [f"line {line}" for line in LINES]
    drawing, axes = style.panels(height=4.2)
    axes.barh(names, gains, color=[style.SKY] * len(METERS) + [style.VERMILION] * len(LINES))
    axes.axvline(total, color=style.BLACK, ls="--")
    axes.set(xlabel="gain: the fall of J", ylim=(len(names) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    best = [name for name, gain in zip(names, gains, strict=True) if gain > 0.999 * gains.max()]
    shows = f"""The largest gain is that of {" and ".join(best)}: {gains.max() / total:.0%} of J.
        The best single meter removes {gains[: len(METERS)].max() / total:.0%}."""
    caption = "What each candidate would explain. The dashed line is all of J."
    data = pd.DataFrame({"candidate": names, "gain": gains})
    return Figure("gains", drawing, data, caption, "A bar for each meter and line.", shows=shows)


def with_open_line() -> tuple[Any, pd.DataFrame]:
    """Return IEEE 14 as stored, and the readings of good meters while one line is open."""
    net = solved_net(NETWORK)
    return net, _noisy(changed(net, "line", LINE, in_service=False))


def with_moved_tap(snapshots: int, moves_at: int) -> tuple[Any, pd.DataFrame]:
    """Return IEEE 14 with a fine tap changer, and a series in which that moves by one step."""
    net = changed(solved_net(NETWORK), "trafo", TRAFO, **TAP_CHANGER, tap_step_percent=TAP_STEP)
    before, after = (_exact(changed(net, "trafo", TRAFO, tap_pos=step)) for step in (0, 1))
    tables = [(before if t < moves_at else after).assign(time=t) for t in range(snapshots)]
    return net, with_noise(pd.concat(tables, ignore_index=True), np.random.default_rng(0))


def slider() -> Slider:
    net, frames, first = solved_net(NETWORK), [], None
    grid, stored = papers.prepare(net), net.line.loc[LINE, "x_ohm_per_km"]
    for factor in FACTORS:
        readings = _noisy(changed(net, "line", LINE, x_ohm_per_km=factor * stored))
        with ignoring():
            named, trusting = grid.estimate(readings), grid.estimate(readings, trust_network=True)
        sizes = grid.estimate(readings, "wls").measurements["normalized_residual"].round(1)
        blamed = sizes[trusting.measurements["bad"]]
        traces = [
            Trace("on the stored network", sizes.index, sizes, "points", style.GREY),
            Trace("blamed, if it is trusted", blamed.index, blamed, "rings", style.VERMILION),
        ]
        said = corrections(named)["description"].tolist()
        first = first or (factor if said else None)
        text = f"Trusting the network blames {len(blamed)}. The default says: "
        frames.append(Frame(factor, traces, f"{text}{said[0] if said else 'no correction'}."))
    shows = f"""The line is first named at {first} times its stored reactance. At the far end,
        trusting the network sends a technician to {len(blamed)} good meters."""
    return Slider(
        "reactance",
        "real reactance over stored",
        frames,
        [Panel("row of the reading", "normalized residual")],
        f"Least squares on IEEE 14 as the reactance of line {LINE} grows, with fixed noise.",
        "The size of each reading's normalized residual, with the blamed ones ringed.",
        shows,
        start=len(FACTORS) - 2,
        digits=3,
    )


def _exact(real: Any) -> pd.DataFrame:
    solve_power_flow(real)
    return exact_readings(real, "rich")


def _noisy(real: Any) -> pd.DataFrame:
    return with_noise(_exact(real), np.random.default_rng(0))
