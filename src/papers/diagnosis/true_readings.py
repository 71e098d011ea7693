"""What exact meters read in a network's power flow, from pandapower's results."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex
from papers.files.charging import place_stand_ins
from papers.files.element_tables import BRANCH_SIDES
from papers.grid.cases import solve_power_flow
from papers.grid.topology import Topology, from_pandapower


def true_readings(net: Any) -> pd.DataFrame:
    """Return a row for each meter, with its ``true_value`` and the ``apparent`` power there."""
    topology = from_pandapower(net)
    return pd.concat(_read(solved_copy(net, topology), topology), ignore_index=True)


def solved_copy(net: Any, topology: Topology) -> Any:
    """Return ``net`` with the power flow of the very model that is estimated."""
    net, elements = deepcopy(net), topology.elements
    net.switch.loc[topology.wiring.coupler_labels, "z_ohm"] = 0.0
    # pandapower cannot share out reactive power between infinite limits.
    for table in (net.gen, net.ext_grid, net.dcline):
        limits = table.filter(regex="^m.._q.*_mvar$").astype(float)
        table[limits.columns] = limits.where(np.isfinite(limits))
    trafos = elements.element_type == "trafo"
    closed = topology.network.admittance[trafos, 0, 1] != 0
    stand_ins = place_stand_ins(net, elements.ratio[trafos], closed)
    solve_power_flow(net)
    for shunt, trafo, side in stand_ins.itertuples():
        flows = [f"p_{side}_mw", f"q_{side}_mvar"]
        net.res_trafo.loc[trafo, flows] += net.res_shunt.loc[shunt, ["p_mw", "q_mvar"]].to_numpy()
    return net


def _consumption(net: Any, topology: Topology) -> Complex:
    """Add up the loads and sources of each bus, since ``res_bus`` leaves DC lines out."""
    injectors, total = topology.wiring.injectors, np.zeros(len(net.bus), complex)
    for name, block in injectors.blocks.items():
        results = net[f"res_{name}"].reindex(net[name].index)
        ends = ("_from", "_to") if name == "dcline" else ("",)
        for entries, end in zip(block.T, ends, strict=True):
            parts = results.reindex(columns=[f"p{end}_mw", f"q{end}_mvar"]).fillna(0)
            power = parts.to_numpy(float) @ [1, 1j] * np.where(injectors.source[entries], -1, 1)
            if "pz_mw" in net[name]:  # This part of a ward is a shunt, which a reading leaves out.
                shunt = net[name][["pz_mw", "qz_mvar"]].to_numpy(float) @ [1, 1j]
                power -= shunt * net.res_bus["vm_pu"][net[name]["bus"]].to_numpy() ** 2
            running = injectors.running[entries]
            np.add.at(total, injectors.vertex[entries][running], power[running])
    return total


def _balanced(net: Any, topology: Topology, consumption: Complex) -> Complex:
    """Give loads that follow the voltage what the flows leave for them.

    pandapower solves with the mean of such loads at a bus, but reports each by its own law.
    """
    following = net.load.filter(regex="^const_").any(axis=1) & net.load["in_service"]
    if not following.any():
        return consumption
    count, position = len(net.bus), net.bus.index.get_indexer
    squares = net.res_bus["vm_pu"][net.bus.index].to_numpy() ** 2
    excess = consumption + squares * topology.elements.shunt[:count].conj() * net.sn_mva
    ends = [(name, side, f"{side}_bus") for name, sides in BRANCH_SIDES.items() for side in sides]
    for name, side, bus in [*ends, ("switch", "from", "bus"), ("switch", "to", "element")]:
        flows = net[f"res_{name}"].reindex(columns=[f"p_{side}_mw", f"q_{side}_mvar"]).dropna()
        np.add.at(excess, position(net[name][bus][flows.index]), flows.to_numpy(float) @ [1, 1j])
    node, buses = topology.node[:count], position(net.load["bus"][following])
    for bus in buses[np.unique(node[buses], return_index=True)[1]]:
        consumption[bus] -= excess[node == node[bus]].sum()
    return consumption


def _read(net: Any, topology: Topology) -> list[pd.DataFrame]:
    elements, buses = topology.elements, net.res_bus.loc[net.bus.index]
    live = np.isfinite(buses["vm_pu"].to_numpy())
    power = pd.Series(_balanced(net, topology, _consumption(net, topology)), net.bus.index)[live]
    parts = [_meters("v", "bus", None, buses["vm_pu"][live], np.nan), *_powers("bus", None, power)]
    for name, sides in BRANCH_SIDES.items():
        for side in sides if len(net[name]) else ():
            flows = net[f"res_{name}"].loc[net[name].index]
            closed = topology.connected[
                (elements.element_type == name) & np.isin(elements.side, ("", side))
            ]
            energised = live[net.bus.index.get_indexer(net[name][f"{side}_bus"])]
            power = flows[f"p_{side}_mw"] + 1j * flows[f"q_{side}_mvar"]
            parts += _powers(name, side, power[closed & energised].dropna())
    return [part for part in parts if len(part)]


def _powers(element_type: str, side: str | None, power: pd.Series) -> list[pd.DataFrame]:
    values = power.to_numpy()
    return [
        _meters(kind, element_type, side, pd.Series(part, power.index), np.abs(values))
        for kind, part in (("p", values.real), ("q", values.imag))
    ]


def _meters(
    kind: str, element_type: str, side: str | None, values: pd.Series, apparent: Any
) -> pd.DataFrame:
    end = f" {side}" if side else ""
    columns = {
        "name": [f"{kind.upper()} {element_type} {element}{end}" for element in values.index],
        "measurement_type": kind,
        "element_type": element_type,
        "element": values.index.to_numpy(),
        "side": side,
        "true_value": values.to_numpy(),
        "apparent": apparent,
    }
    return pd.DataFrame(columns)
