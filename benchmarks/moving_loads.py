"""A series of readings under moving loads, as our table and as power-grid-model's batch."""

from copy import deepcopy

import numpy as np
import pandas as pd
import power_grid_model as pgm
from peers import VOLTS, PeerInput

import papers
from papers.diagnosis.inputs.network import convert
from papers.diagnosis.inputs.values import checked_readings
from papers.grid import GridModel, Kind
from papers.grid.cases import solve_power_flow, solved_net

SIGMA_V, SIGMA_MW = 0.004, 1.0
COLUMNS = ["name", "measurement_type", "element_type", "element", "side", "value", "std_dev"]
# Power flows are solved for so many patterns of load; the state moves between them.
PATTERNS, SNAPSHOTS_PER_PATTERN = 4, 6


class MovingLoads:
    """v, p and q at every bus and p and q at both ends of every branch, every 15 minutes."""

    def __init__(self, name, snapshots):
        self.net = net = solved_net(name)
        self.meters = papers.simulate_readings(net, sigma_power=SIGMA_MW)[COLUMNS]
        converted = convert(net, "auto")
        self.network, self.node = converted.topology.network, converted.topology.node
        self.placed = checked_readings(self.meters, converted)
        model, rng = GridModel(self.network, self.placed.meters), np.random.default_rng(0)
        corners = np.array([model.state(self._voltages(rng)) for _ in range(PATTERNS)])
        phase = np.arange(snapshots) / SNAPSHOTS_PER_PATTERN
        before, share = phase.astype(int), phase[:, None] % 1
        states = (1 - share) * corners[before % PATTERNS] + share * corners[(before + 1) % PATTERNS]
        self.exact = np.array([model.h(x) for x in states]) * self.placed.unit
        self.times = pd.date_range("2026-01-01", periods=snapshots, freq="15min")

    def values(self, bad=0.0):
        """Return a row of noisy readings a snapshot, and which are 20σ to 40σ off."""
        rng, shape = np.random.default_rng(1), self.exact.shape
        wrong = rng.random(shape) < bad
        errors = wrong * rng.choice([-1, 1], shape) * rng.uniform(20, 40, shape)
        deviations = self.meters["std_dev"].to_numpy()
        return self.exact + (rng.normal(size=shape) + errors) * deviations, wrong

    def table(self, values):
        rows = pd.concat([self.meters] * len(values), ignore_index=True)
        return rows.assign(
            value=values.ravel(), time=self.times[: len(values)].repeat(len(self.meters))
        )

    def peer(self, values):
        """Return power-grid-model's model, and the update that holds these readings."""
        peer, meters, y = PeerInput(self.network), self.placed.meters, values / self.placed.unit
        n, terminal = self.network.n_buses, pgm.MeasuredTerminalType
        # A bus with no appliance would count as an exact zero injection.
        peer.add("sym_gen", n, node=np.arange(n), status=1, type=0)
        v, p, q = (meters.kind == kind for kind in (Kind.V, Kind.P, Kind.Q))
        volts = {
            "measured_object": meters.index[v],
            "u_sigma": SIGMA_V * VOLTS,
            "u_measured": VOLTS,
        }
        place, index = meters.place[p], meters.index[p]
        ends = np.array([terminal.node, terminal.branch_from, terminal.branch_to])
        powers = {
            "measured_object": np.where(place == 0, index, peer.branches[index * (place > 0)]),
            "measured_terminal_type": ends[place],
            **dict.fromkeys(("p_sigma", "q_sigma"), SIGMA_MW * 1e6),
            **dict.fromkeys(("p_measured", "q_measured"), 0.0),
        }
        update = {}
        for sensor, columns, read in (
            ("sym_voltage_sensor", volts, {"u_measured": y[:, v] * VOLTS}),
            (
                "sym_power_sensor",
                powers,
                {"p_measured": y[:, p] * peer.watts, "q_measured": y[:, q] * peer.watts},
            ),
        ):
            ids = peer.add(sensor, len(columns["measured_object"]), **columns)
            update[sensor] = pgm.initialize_array("update", sensor, (len(y), len(ids)))
            for name, cells in {"id": ids, **read}.items():
                update[sensor][name] = cells
        return pgm.PowerGridModel(peer.tables), update

    def _voltages(self, rng):
        net = deepcopy(self.net)
        factors = rng.uniform(0.9, 1.1, len(net.load))
        net.load["scaling"] = factors * net.load["p_mw"].sum() / (factors @ net.load["p_mw"])
        solve_power_flow(net)
        angles = np.radians(net.res_bus["va_degree"] - net.ext_grid["va_degree"].iloc[0])
        voltages = np.zeros(self.network.n_buses, complex)
        voltages[self.node] = net.res_bus["vm_pu"] * np.exp(1j * angles)
        return voltages
