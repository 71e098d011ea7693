"""A network by name or from a file, with its solved power flow."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from papers.arrays import Complex, Indices, Mask
from papers.errors import InputError, counted
from papers.grid.network import Network
from papers.quiet import ignoring

if TYPE_CHECKING:
    from papers.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Case:
    """The energised part of a network, and its bus voltages with each reference angle at zero.

    Buses joined by closed switches are one. ``network.names`` are the buses' numbers: their names
    if those are distinct whole numbers from 1 up, as in a MATPOWER file, and else 1, 2, 3, ...
    """

    name: str
    network: Network
    voltages: Complex
    generators: Indices
    """The buses with a machine or an external grid."""
    transformers: Mask
    """The branches that are transformers."""

    @property
    def numbers(self) -> list[int]:
        return [int(name) for name in self.network.names]

    def positions(self, numbers: Iterable[int]) -> Indices:
        """Return the positions of the buses that have these numbers."""
        position, wanted = {number: at for at, number in enumerate(self.numbers)}, list(numbers)
        if missing := [number for number in wanted if number not in position]:
            raise InputError(f"{self.name} has no energised {counted('bus', 'buses', missing)}")
        return np.array([position[number] for number in wanted], np.intp)


@lru_cache(maxsize=32)
def load_case(source: str) -> Case:
    """Return what :func:`papers.read_network` reads from ``source``, solved."""
    from papers.grid.topology import from_pandapower

    net = _solved_once(source)
    topology = from_pandapower(net)
    whole, nodes = topology.network, topology.node[: len(net.bus)]
    solved = net.res_bus.loc[net.bus.index]
    phasors = (solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))).to_numpy()
    voltages = np.full(whole.n_buses, np.nan, complex)
    voltages[nodes[~np.isnan(phasors)]] = phasors[~np.isnan(phasors)]
    voltages *= np.exp(-1j * topology.reference_angle[whole.island])
    alive = np.isin(whole.island, whole.island[~np.isnan(voltages)])
    numbered = replace(whole, names=_numbers(net, topology))
    network, branches = _part(numbered, alive)
    machines = [net[table].query("in_service")["bus"] for table in ("gen", "ext_grid")]
    generating = np.isin(range(len(alive)), nodes[net.bus.index.get_indexer(np.hstack(machines))])
    return Case(
        Path(source).name,
        network,
        _with_inner_nodes(network, voltages[alive]),
        np.flatnonzero(generating[alive]),
        np.isin(topology.elements.element_type, ("trafo", "trafo3w"))[branches],
    )


def solved_net(source: str) -> Any:
    """Return a new pandapower network, with its power flow solved."""
    return deepcopy(_solved_once(source))


@lru_cache(maxsize=8)
def _solved_once(source: str) -> Any:
    """Reading a case takes pandapower a second, however small it is."""
    from papers.files.network import read_network

    # The shipped files predate pandapower 3's tap tables, and a power flow that fails raises.
    with ignoring(DeprecationWarning, RuntimeWarning, MatrixRankWarning):
        net = read_network(source)
        solve_power_flow(net)
    return net


def _numbers(net: Any, topology: "Topology") -> tuple[str, ...]:
    texts = [str(name).removesuffix(".0") for name in net.bus["name"]]
    given = [int(text) if text.isdecimal() else 0 for text in texts]
    if min(given) < 1 or len(set(given)) < len(given):
        given = list(range(1, len(given) + 1))
    # The star point of a three-winding transformer is no bus of the file.
    inner = max(given) + 1 + np.arange(len(topology.node) - len(given))
    first = np.unique(topology.node, return_index=True)[1]
    return tuple(map(str, np.r_[given, inner][first]))


def _part(whole: Network, alive: Mask) -> tuple[Network, Mask]:
    """Return the islands that are ``alive``, and which branches join two of their buses."""
    # What is left of a branch with an open end is a shunt.
    loops, shunt = whole.from_bus == whole.to_bus, whole.shunt.copy()
    np.add.at(shunt, whole.from_bus[loops], whole.admittance[loops].sum(axis=(1, 2)))
    branches, position = alive[whole.from_bus] & ~loops, np.cumsum(alive) - 1
    part = replace(
        whole,
        from_bus=position[whole.from_bus[branches]],
        to_bus=position[whole.to_bus[branches]],
        admittance=whole.admittance[branches],
        shift=whole.shift[branches],
        shunt=shunt[alive],
        references=position[whole.references[alive[whole.references]]],
        zero_injection=whole.zero_injection[alive],
        names=tuple(np.array(whole.names)[alive].tolist()),
    )
    return part, branches


def _with_inner_nodes(network: Network, voltages: Complex) -> Complex:
    """Fill in the nodes for which pandapower gives no result; no current enters them."""
    if (inner := np.isnan(voltages)).any():
        rows = network.ybus[inner]
        voltages[inner] = spsolve(rows[:, inner].tocsc(), -rows[:, ~inner] @ voltages[~inner])
    voltages.flags.writeable = False  # Every caller shares this array.
    return voltages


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
