"""A user's network as the estimation sees it, with the buses that inject nothing."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from papers.arrays import Mask
from papers.diagnosis.inputs.forecasts import Forecasts, forecasts_of
from papers.diagnosis.inputs.lookup import Lookup
from papers.diagnosis.inputs.readings import SIDES
from papers.errors import InputError, unknown
from papers.grid.topology import Topology, from_pandapower

ZeroInjection = str | Iterable[int | str]


@dataclass(frozen=True, eq=False)
class ConvertedNetwork:
    topology: Topology
    lookups: dict[str, Lookup]
    """By the name of the network's table."""
    always_zero: Mask
    """The nodes whose injection is held at zero."""
    empty: Mask
    """The other nodes with nothing connected, which the readings may show to inject after all."""
    forecasts: Forecasts

    def buses_in(self, nodes: Mask) -> list[int]:
        """Return the indices in ``net.bus`` of the buses in these nodes."""
        buses = self.lookups["bus"].index
        return buses[nodes[self.topology.node[: len(buses)]]].tolist()


def convert(net: Any, zero_injection: ZeroInjection) -> ConvertedNetwork:
    topology = from_pandapower(net)
    lookups = {name: Lookup(name, net[name]) for name in (*SIDES, "switch")}
    always, empty = _zero_injections(topology, lookups["bus"], zero_injection)
    always[topology.node[len(net.bus) :]] = True  # The star points.
    return ConvertedNetwork(topology, lookups, always, empty & ~always, forecasts_of(net, topology))


def _zero_injections(topology: Topology, buses: Lookup, choice: ZeroInjection) -> tuple[Mask, Mask]:
    always, empty = np.zeros((2, topology.network.n_buses), bool)
    if isinstance(choice, str) or not isinstance(choice, Iterable):
        if choice not in ("auto", "all", "none"):
            raise InputError(unknown("zero_injection", choice, ["auto", "all", "none"]))
        if choice == "auto":
            empty = np.bincount(topology.node, topology.may_inject) == 0
        return always | (choice == "all") & topology.network.zero_injection, empty
    try:
        chosen = np.array([buses.position(bus) for bus in choice], np.intp)
    except InputError as error:
        raise InputError(f"zero_injection: {error}") from None
    always[topology.node[chosen]] = True
    partners = np.setdiff1d(np.flatnonzero(always[topology.node] & topology.injecting), chosen)
    if len(partners):
        raise InputError(
            f"zero_injection: a closed switch joins one of these buses to bus "
            f"{buses.index[partners[0]]}, which has a load or source"
        )
    return always, empty
