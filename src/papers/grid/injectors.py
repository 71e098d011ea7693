"""The loads and sources of a pandapower network."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from papers.arrays import Indices, Mask
from papers.files.element_tables import SOURCES
from papers.grid.elements import in_service, positions

# Whatever these do, the network sees only the power that they put in at their buses.
INJECTORS = {
    **dict.fromkeys(("load", "motor", "asymmetric_load", "storage", "ward", "xward"), ("bus",)),
    **dict.fromkeys(("ext_grid", "gen", "sgen", "asymmetric_sgen", "svc", "ssc"), ("bus",)),
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar"), ("bus",)),
    "dcline": ("from_bus", "to_bus"),
}
LOADS = ("load", "motor", "asymmetric_load", "ward", "xward")


@dataclass(frozen=True, eq=False)
class Injectors:
    """One entry for each row of each table, and for each end of a DC line."""

    blocks: dict[str, Indices]
    """For each table that has rows, its entries, in shape (rows, ends)."""
    vertex: Indices
    """The row of ``net.bus``; -1 for one out of service that has no bus."""
    running: Mask
    source: Mask
    has_shunt: Mask
    """The wards of which a part is an impedance, and so belongs to the network."""

    def count(self, vertices: int) -> Indices:
        """Return how many are in service at each vertex."""
        return np.bincount(self.vertex[self.running], minlength=vertices)


def injectors_of(net: Any) -> Injectors:
    blocks: dict[str, Indices] = {}
    ends, count = [np.zeros((4, 0), np.intp)], 0
    for name, columns in INJECTORS.items():
        if name not in net or not len(table := net[name]):
            continue
        blocks[name] = count + np.arange(len(columns) * len(table)).reshape(-1, len(table)).T
        count += blocks[name].size
        for column in columns:
            end = np.zeros((4, len(table)), np.intp)
            end[0], end[1] = net.bus.index.get_indexer(table[column].to_numpy()), in_service(table)
            if (end[0] < 0).any():  # One in service must have its bus.
                positions(net, name, column, in_service(table))
            end[2] = name in SOURCES
            if "pz_mw" in table:
                end[3] = table[["pz_mw", "qz_mvar"]].to_numpy(float).any(axis=1)
            ends.append(end)
    vertex, *marks = np.hstack(ends)
    return Injectors(blocks, vertex, *np.array(marks, bool))
