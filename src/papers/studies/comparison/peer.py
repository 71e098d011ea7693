"""pandapower's own bad-data removal, on the first few of the same draws."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.grid import Kind, Place
from papers.grid.cases import solved_net
from papers.lab.exhibits import Table
from papers.lab.run import Run
from papers.studies.comparison.contest import (
    Outcome,
    contest,
    contest_grids,
    median_ratio,
    solve,
)
from papers.studies.comparison.kinds import average
from papers.studies.comparison.scenarios import SCENARIOS, ContestGrid, Draw
from papers.studies.comparison.settings import Settings

PEER, OURS = "pandapower", "robust"
TRIALS_TIMES_BUSES = 30


def measured_net(grid: ContestGrid, y: Vector) -> Any:
    """Return the pandapower network with ``y`` as its measurements, in its units and signs."""
    net, meters = solved_net(grid.network), grid.model.meters
    branches = [("line", index, ("from", "to")) for index in net.line.index]
    branches += [("trafo", index, ("hv", "lv")) for index in net.trafo.index]
    rows = []
    for kind, place, index, value, sigma in zip(
        meters.kind, meters.place, meters.index, y, grid.sigma, strict=True
    ):
        unit = 1.0 if kind == Kind.V else net.sn_mva
        if place == Place.BUS:
            where, sign = ("bus", net.bus.index[index], None), 1 if kind == Kind.V else -1
        else:
            element_type, element, sides = branches[index]
            where, sign = (element_type, element, sides[int(place == Place.TO)]), 1
        rows.append(("", Kind(kind).name.lower(), *where, sign * unit * value, unit * sigma))
    columns = ["name", "measurement_type", "element_type", "element", "side", "value", "std_dev"]
    net.measurement = pd.DataFrame(rows, columns=columns)
    return net


def remove_bad_data(grid: ContestGrid, y: Vector) -> Outcome:
    """Run ``pandapower.estimation.remove_bad_data`` with its defaults, and take its last state."""
    from pandapower import estimation

    net = measured_net(grid, y)
    with _quietly():
        try:
            estimation.remove_bad_data(net)
        except (UserWarning, ValueError, AttributeError, LookupError):
            # It stops in any of these ways; each counts as a failure of that draw.
            net.res_bus_est = net.res_bus * np.nan
    removed = ~np.isin(np.arange(len(y)), net.measurement.index)
    buses = net.get("res_bus_est", net.res_bus).reindex(net.bus.index)
    if "res_bus_est" not in net or buses["vm_pu"].isna().any():
        return Outcome(None, removed, False)
    angles = np.radians(buses["va_degree"].to_numpy())
    angles = angles - angles[grid.model.network.references[0]]
    state = grid.model.state(buses["vm_pu"].to_numpy() * np.exp(1j * angles))
    return Outcome(state, removed, True)


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Run random errors on every network, and every scenario on the first."""
    random = [("random", run.settings.rho)]
    every = [(name, run.settings.rho) for name in SCENARIOS]
    # The name of the main experiment brings its draws.
    return contest(run, "kinds", random, TRIALS_TIMES_BUSES, [PEER, OURS], _either, every)


def table(run: Run[Settings], trials: pd.DataFrame) -> Table:
    rows = []
    for (network, scenario), part in trials.groupby(["network", "scenario"], sort=False):
        theirs, ours = (part[part["method"] == method] for method in (PEER, OURS))
        rows.append(
            {
                "Case (draws)": f"{network}, {scenario} ({len(theirs)})",
                "pandapower's error": _short(theirs),
                "robust's error": _short(ours),
                "pandapower finds": None
                if scenario == "clean"
                else round(theirs["found"].mean(), 2),
                "robust finds": None if scenario == "clean" else round(ours["found"].mean(), 2),
                "Its false alarms (%)": round(average("false_alarms")(theirs).value, 1),
                "Its failures": int(theirs["failed"].sum()),
            }
        )
    return Table(
        "pandapower",
        pd.DataFrame(rows),
        """pandapower's `remove_bad_data` beside `robust`, with both meterings pooled. The error is
        the median squared error over the oracle's. So few draws show only large differences.""",
        digits=2,
        shows=_finding(run.settings, trials[trials["scenario"] == "random"]),
    )


def _finding(settings: Settings, random: pd.DataFrame) -> str:
    found = random.pivot_table("found", "network", "method", sort=False).round(2)
    network = found[PEER].idxmin()
    rich, thin = (grid.count(settings.rho) for grid in contest_grids(settings, network))
    return f"""With random errors, pandapower finds the least on {network}, whose bad meters number
        {rich} with rich metering and {thin} with thin. There it finds a share of
        {found.loc[network, PEER]:g} of them, and `{OURS}` a share of
        {found.loc[network, OURS]:g}."""


def _short(rows: pd.DataFrame) -> Any:
    ratio = median_ratio(rows)
    return ratio if np.isfinite(ratio.high) else ratio.value


def _either(method: str, grid: ContestGrid, data: Draw) -> Outcome:
    return remove_bad_data(grid, data.y[:, 0]) if method == PEER else solve(method, grid, data)


@contextmanager
def _quietly() -> Iterator[None]:
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(level)
