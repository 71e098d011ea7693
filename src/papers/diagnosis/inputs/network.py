"""A user's network as the estimation sees it, with the buses that inject nothing."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask
from papers.diagnosis.inputs.forecasts import Forecasts, forecasts_of
from papers.diagnosis.inputs.lookup import Lookup
from papers.diagnosis.inputs.places import ELEMENT_TYPES, SIDES
from papers.diagnosis.inputs.table import is_blank
from papers.errors import InputError, unknown
from papers.grid.options import option_warnings
from papers.grid.taps import TapChangers
from papers.grid.topology import Topology, from_pandapower
from papers.lazy import cached_property

NO_ROWS = pd.DataFrame()
ZeroInjection = str | Iterable[int | str]


@dataclass(frozen=True, eq=False)
class ConvertedNetwork:
    topology: Topology
    lookups: dict[str, Lookup]
    """By the name of the network's table."""
    held: Mask
    """The vertices that are known to inject nothing: by the user's choice, and the star points."""
    assumes_zeros: bool
    """Whether the other nodes with nothing connected count as empty."""
    forecasts: Forecasts
    taps: TapChangers
    frequency: float
    warnings: tuple[str, ...]
    believed: Mask | bool = False
    """The vertices with nothing connected that readings have shown to inject."""

    @cached_property
    def always_zero(self) -> Mask:
        """The nodes whose injection is held at zero."""
        node, others = self.topology.node, self.topology.injecting & ~self.held
        return (np.bincount(node, self.held) > 0) & (np.bincount(node, others) == 0)

    @cached_property
    def empty(self) -> Mask:
        """The other nodes with nothing connected, which the readings may show to inject."""
        may_inject = self.topology.may_inject | self.believed
        return (
            (np.bincount(self.topology.node, may_inject) == 0)
            & ~self.always_zero
            & self.assumes_zeros
        )

    def with_topology(self, topology: Topology) -> "ConvertedNetwork":
        return replace(self, topology=topology)

    def buses_in(self, nodes: Mask) -> list[int]:
        """Return the indices in ``net.bus`` of the buses in these nodes."""
        buses = self.lookups["bus"].index
        return buses[nodes[self.topology.node[: len(buses)]]].tolist()

    def bus_labels(self, vertices: Indices) -> tuple[int, ...]:
        """Return the index in ``net.bus`` of each vertex once, without the star points."""
        buses = self.lookups["bus"].index.to_numpy()
        return tuple(dict.fromkeys(buses[vertices[vertices < len(buses)]].tolist()))

    def subject(self, table: str, element: int) -> str:
        """Name an element for a sentence."""
        lookup = self.lookups[table]
        name = lookup.names[lookup.index.get_loc(element)]
        return f"{table} {element}" + ("" if is_blank(name) or name == element else f" ({name})")


def convert(net: Any, zero_injection: ZeroInjection) -> ConvertedNetwork:
    topology = from_pandapower(net)
    filled = (*SIDES, "switch", *topology.wiring.injectors.blocks)
    lookups = {
        name: Lookup(name, net[name] if name in filled else NO_ROWS) for name in ELEMENT_TYPES
    }
    held = _held(topology, lookups["bus"], zero_injection)
    held[len(net.bus) :] = True
    auto = isinstance(zero_injection, str) and zero_injection == "auto"
    expected = forecasts_of(net, topology)
    taps, notes = TapChangers(net), tuple(option_warnings(net))
    return ConvertedNetwork(topology, lookups, held, auto, expected, taps, net.f_hz, notes)


def _held(topology: Topology, buses: Lookup, choice: ZeroInjection) -> Mask:
    if isinstance(choice, str) or not isinstance(choice, Iterable):
        if choice not in ("auto", "all", "none"):
            raise InputError(unknown("zero_injection", choice, ["auto", "all", "none"]))
        return (choice == "all") & ~topology.injecting
    held, node = np.zeros(len(topology.node), bool), topology.node
    try:
        held[[buses.position(bus) for bus in choice]] = True
    except InputError as error:
        raise InputError(f"zero_injection: {error}") from None
    partners = np.flatnonzero(np.isin(node, node[held]) & topology.injecting & ~held)
    if len(partners):
        raise InputError(
            f"zero_injection: a closed switch joins one of these buses to bus "
            f"{buses.index[partners[0]]}, which has a load or source"
        )
    return held
