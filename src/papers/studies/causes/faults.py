"""One fault of each kind, at a random place: what is stored, what is real, and what is read."""

from collections.abc import Callable, Hashable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.contest.draws import NoPlaceError
from papers.contest.network_faults import LARGEST_SAG, TAP_MOVES, TAP_STEP
from papers.errors import InputError
from papers.studies.causes.meters import Metering, exact_readings, solve

# A transformer that the case gives no tap changer gets this one.
TAP_CHANGER = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_changer_type": "Ratio"}
MOST_DRAWS = 200
POWER = "measurement_type in ('p', 'q')"
# Which readings, and by what factor; None is per unit.
UNITS = ((POWER, 1e3), ("measurement_type == 'q'", 1e3), (POWER, 1e6), (POWER, None))
SIGNS = (
    f"{POWER} and element_type == 'bus'",
    f"{POWER} and side in ('to', 'lv')",
    "measurement_type == 'q' and element_type == 'bus'",
)


@dataclass(frozen=True, eq=False)
class Fault:
    """``kind``, ``element_type`` and ``element`` are what ``Estimate.causes`` should say."""

    stored: Any
    real: Any
    kind: str | None = None
    element_type: str = "readings"
    element: Hashable = None
    """None for a class of readings, which has several names."""
    distort: Callable[[pd.DataFrame], pd.DataFrame] = lambda readings: readings
    """Turns sound readings into those of the file."""
    noise: float = 1.0
    """The real noise over the stated."""

    def exact(self, metering: Metering) -> pd.DataFrame:
        return exact_readings(self.real, metering, pmus=self.kind == "clock")


def planted(name: str, net: Any, rng: Generator) -> Fault:
    """Draw until the real network has a power flow and loses no bus; ``net`` is solved."""
    for _ in range(MOST_DRAWS):
        fault = FAULTS[name](net, rng)
        if fault is not None and (fault.real is net or _works(fault.real, net)):
            return fault
    raise NoPlaceError(f"this network has no place for the fault {name!r}")


def _works(real: Any, before: Any) -> bool:
    try:
        solve(real)
    except InputError:
        return False
    now, earlier = real.res_bus["vm_pu"], before.res_bus["vm_pu"]
    lost = now.drop(earlier.index[earlier.isna()]).isna().any()
    return bool(not lost and (now - earlier).abs().max() < LARGEST_SAG)


def changed(net: Any, table: str, element: int, **values: Any) -> Any:
    other = deepcopy(net)
    for column, value in values.items():
        other[table].loc[element, column] = value
    return other


def _branch(net: Any, rng: Generator) -> tuple[str, int]:
    branches = [(t, int(k)) for t in ("line", "trafo") for k in net[t].query("in_service").index]
    if not branches:
        raise NoPlaceError("this network has no line and no transformer")
    return branches[rng.integers(len(branches))]


def _tie(net: Any, rng: Generator) -> tuple[Any, str, int] | None:
    """Close an open point of a radial network, in which no branch can open without an outage."""
    from pandapower.topology import connected_components, create_nxgraph

    if net.line["in_service"].all() and net.switch["closed"].all():
        return None
    lines = net.line.query("not in_service").index
    switches = net.switch.query("et == 'l' and not closed")
    switches = switches[~switches["element"].isin(lines)]
    ties = [("line", int(k)) for k in lines]
    ties += [("switch", int(k)) for k in switches.drop_duplicates("element", keep=False).index]
    graph = create_nxgraph(net)
    loops = graph.number_of_edges() + len(list(connected_components(graph))) - len(graph)
    if loops or not ties:
        return None
    table, element = ties[rng.integers(len(ties))]
    closing = {"in_service" if table == "line" else "closed": True}
    return changed(net, table, element, **closing), table, element


def _really_open(net: Any, rng: Generator) -> Fault:
    if tie := _tie(net, rng):
        return Fault(tie[0], net, "status", *tie[1:])
    branch = _branch(net, rng)
    return Fault(net, changed(net, *branch, in_service=False), "status", *branch)


def _really_closed(net: Any, rng: Generator) -> Fault | None:
    if tie := _tie(net, rng):
        return Fault(net, tie[0], "status", *tie[1:])
    branch = _branch(net, rng)
    stored = changed(net, *branch, in_service=False)
    return Fault(stored, net, "status", *branch) if _works(stored, net) else None


def _coupler(net: Any, rng: Generator) -> Fault | None:
    """Move two lines of a bus to a second busbar; the coupler is wrong one way or the other."""
    import pandapower

    ends = net.line.query("in_service")[["from_bus", "to_bus"]].stack()
    degrees = ends.value_counts().sort_index()
    if not (degrees >= 4).any():
        return None
    bus, closed = rng.choice(degrees.index[degrees >= 4]), deepcopy(net)
    busbar = pandapower.create_bus(closed, net.bus.loc[bus, "vn_kv"])
    for line, column in ends[ends == bus].sample(2, random_state=rng).index:
        closed.line.loc[line, column] = busbar
        own = net.switch["et"].eq("l") & net.switch["element"].eq(line) & net.switch["bus"].eq(bus)
        closed.switch.loc[own, "bus"] = busbar
    switch = int(pandapower.create_switch(closed, bus, busbar, "b"))
    opened = changed(closed, "switch", switch, closed=False)
    stored, real = (closed, opened) if rng.random() < 0.5 else (opened, closed)
    return Fault(stored, real, "status", "switch", switch)


def _tap(net: Any, rng: Generator) -> Fault | None:
    if not len(in_service := net.trafo.query("in_service").index):
        return None
    trafo, stored = int(rng.choice(in_service)), net
    if not net.trafo.loc[trafo, "tap_step_percent"] > 0 or pd.isna(net.trafo.loc[trafo, "tap_pos"]):
        stored = changed(net, "trafo", trafo, **TAP_CHANGER, tap_step_percent=TAP_STEP)
    position = stored.trafo.loc[trafo, "tap_pos"] + rng.choice(TAP_MOVES)
    return Fault(stored, changed(stored, "trafo", trafo, tap_pos=position), "tap", "trafo", trafo)


def _impedance(net: Any, rng: Generator) -> Fault | None:
    """A reactance that is off by a factor of 1.3 to 2, either way."""
    if not len(in_service := net.line.query("in_service").index):
        return None
    line = int(rng.choice(in_service))
    reactance = net.line.loc[line, "x_ohm_per_km"] * rng.uniform(1.3, 2) ** rng.choice([-1, 1])
    real = changed(net, "line", line, x_ohm_per_km=reactance)
    return Fault(net, real, "impedance", "line", line)


def _clock(net: Any, rng: Generator) -> Fault:
    """Between 20 µs and 5 ms, either way."""
    clock = str(rng.choice(exact_readings(net, "thin", pmus=True)["clock"].dropna().unique()))
    turn = 360 * net.f_hz * 2e-5 * 250 ** rng.random() * rng.choice([-1, 1])

    def late(readings: pd.DataFrame) -> pd.DataFrame:
        return readings.assign(value=readings["value"] + turn * (readings["clock"] == clock))

    return Fault(net, net, "clock", "clock", clock, late)


def _scaled(net: Any, rows: str, by: float | None) -> Fault:
    factor = by or 1 / net.sn_mva

    def scaled(readings: pd.DataFrame) -> pd.DataFrame:
        factors = np.where(readings.eval(rows), factor, 1.0)
        values, sigma = readings["value"] * factors, readings["std_dev"] * np.abs(factors)
        return readings.assign(value=values, std_dev=sigma)

    return Fault(net, net, "sign" if factor < 0 else "unit", distort=scaled)


FAULTS: dict[str, Callable[[Any, Generator], Fault | None]] = {
    "none": lambda net, _: Fault(net, net),
    "really open": _really_open,
    "really closed": _really_closed,
    "coupler": _coupler,
    "tap": _tap,
    "impedance": _impedance,
    "clock": _clock,
    "unit": lambda net, rng: _scaled(net, *UNITS[rng.integers(len(UNITS))]),
    "sign": lambda net, rng: _scaled(net, SIGNS[rng.integers(len(SIGNS))], -1.0),
    "noise": lambda net, rng: Fault(net, net, "noise", noise=rng.uniform(2, 5)),
}
