"""Which buses and wires of a map stand for an element of the user's network."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from papers.lab.layout import Branches, joined_buses


def coupled_buses(buses: pd.Index, net: Any) -> Branches:
    """Return the positions in ``buses`` of the ends of each bus-bus switch, open or closed."""
    if net is None:
        return []
    couplers = net.switch[net.switch["et"] == "b"]
    ends = zip(*(buses.get_indexer(couplers[end]) for end in ("bus", "element")), strict=True)
    return [(int(start), int(end)) for start, end in ends if start != end and min(start, end) >= 0]


def site_of(
    buses: pd.Index, branches: pd.DataFrame, table: str, element: Hashable, near: Sequence[int]
) -> tuple[list[int], Branches]:
    """Return a cause's buses and wires, by position in ``buses``; it names those ``near``."""
    # A cause in one winding names one bus, and the whole transformer is marked.
    own = branches[(branches["element_type"] == table) & (branches["element"] == element)]
    places = buses.get_indexer(list(near)).tolist()
    wires = joined_buses(buses, own) if len(own) else []
    if table == "switch" and not wires:
        wires = [(places[0], other) for other in places[1:]]
    return list(dict.fromkeys([*places, *(end for pair in wires for end in pair)])), wires
