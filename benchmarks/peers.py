"""Give power-grid-model the very network that our estimators see."""

from itertools import count

import numpy as np
import power_grid_model as pgm

VOLTS = 1e5


class PeerInput:
    """power-grid-model's input tables. A node's id is its position, and ``branches`` has theirs."""

    def __init__(self, network):
        self.tables, self._ids, self.watts = {}, count(), network.base_mva * 1e6
        ohms = VOLTS**2 / self.watts
        self.add("node", network.n_buses, u_rated=VOLTS)
        through = network.from_bus != network.to_bus
        (ff, ft), (_, tt) = network.admittance[through].transpose(1, 2, 0)
        ratio, shift = np.sqrt(np.abs(tt / ff)), network.shift[through]
        series = -ft * ratio * np.exp(-1j * shift)
        z, leak = ohms / series, 2 * (tt - series) / ohms
        self.branches = np.full(network.n_branches, -1)
        self.branches[through] = self.add(
            "generic_branch",
            through.sum(),
            **{"from_node": network.from_bus[through], "to_node": network.to_bus[through]},
            **{"from_status": 1, "to_status": 1, "k": ratio, "theta": shift},
            **{"r1": z.real, "x1": z.imag, "g1": leak.real, "b1": leak.imag},
        )
        # A line that is open at one end is a shunt at the other.
        shunt = network.shunt.copy()
        np.add.at(shunt, network.from_bus[~through], network.admittance[~through].sum(axis=(1, 2)))
        at = np.flatnonzero(shunt)
        shunt = shunt[at] / ohms
        self.add("shunt", len(at), node=at, status=1, g1=shunt.real, b1=shunt.imag, g0=0, b0=0)
        self.add("source", len(network.references), node=network.references, status=1, u_ref=1)

    def add(self, component, size, **columns):
        table = self.tables[component] = pgm.initialize_array("input", component, size)
        for name, values in {"id": [next(self._ids) for _ in range(size)], **columns}.items():
            table[name] = values
        return table["id"]
