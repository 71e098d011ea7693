"""The test networks that pandapower ships, each with its solved power flow."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from papers.arrays import Complex
from papers.errors import InputError
from papers.grid.network import Network
from papers.quiet import ignoring

CASE_NAMES = (
    *("case4gs", "case5", "case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case_ieee30"),
    *("case33bw", "case39", "case57", "case89pegase", "case118", "case145", "case_illinois200"),
    *("case300", "case1354pegase", "case1888rte", "case2848rte", "case2869pegase", "case3120sp"),
    *("case6470rte", "case6495rte", "case6515rte", "case9241pegase"),
    *("GBreducednetwork", "GBnetwork", "iceland"),
)


@dataclass(frozen=True, eq=False)
class Case:
    """A network and its complex bus voltages, turned so that the reference angle is zero."""

    name: str
    network: Network
    voltages: Complex


def check_case_name(name: str) -> str:
    """Return ``name`` if it is one of the cases, without loading anything."""
    if name not in CASE_NAMES:
        raise InputError(f"{name!r} is no known case; choose from {', '.join(CASE_NAMES)}")
    return name


@cache
def load_case(name: str) -> Case:
    """Return a pandapower case such as ``case14``, solved."""
    from papers.grid.topology import from_pandapower

    net = solved_net(name)
    topology = from_pandapower(net)
    network, solved = topology.network, net.res_bus.loc[net.bus.index]
    voltages = np.ones(network.n_buses, complex)
    voltages[topology.node] = solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))
    voltages *= np.exp(-1j * topology.reference_angle[network.island])
    # Every caller shares this array.
    voltages.flags.writeable = False
    return Case(name, network, voltages)


def solved_net(name: str) -> Any:
    """Return a new pandapower network of that name, with its power flow solved."""
    return deepcopy(_solved_once(name))


@lru_cache(maxsize=8)
def _solved_once(name: str) -> Any:
    """Reading a case takes pandapower a second, however small it is."""
    import pandapower.networks

    with ignoring(DeprecationWarning):  # The shipped files predate the tap tables of pandapower 3.
        net = getattr(pandapower.networks, check_case_name(name))()
        solve_power_flow(net)
    return net


def solve_power_flow(net: Any) -> None:
    """Run pandapower's power flow on ``net``, with the phase shifts that the estimators model."""
    import pandapower

    earlier = net.get("_options") or {}
    kept = {name: True for name in ("enforce_q_lims", "distributed_slack") if earlier.get(name)}
    try:
        # Compiling pandapower's kernels takes longer than one solve without them.
        pandapower.runpp(net, calculate_voltage_angles=True, numba=False, max_iteration=30, **kept)
    except (pandapower.LoadflowNotConverged, UserWarning) as error:
        raise InputError(f"the network's power flow has no solution: {error}") from error
