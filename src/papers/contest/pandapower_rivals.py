"""pandapower's own estimators, on the readings of a draw."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from papers.contest.answers import NEARLY_EXACT, Answer
from papers.contest.draws import Draw
from papers.diagnosis.inputs.meter_list import MeterList
from papers.diagnosis.inputs.table import PLACE, ReadingsTable
from papers.grid import Kind
from papers.quiet import ignoring, unlogged

# The options of pandapower.estimation.estimate; None stands for its remove_bad_data.
ESTIMATORS: dict[str, dict[str, Any] | None] = {
    "pandapower": None,
    "pandapower-wls": {},
    "pandapower-lav": {"algorithm": "lp"},
    "pandapower-shgm": {"algorithm": "irwls", "estimator": "shgm", "a": 3},
}


@dataclass(frozen=True)
class PandapowerRival:
    name: str

    def needs_net(self, draw: Draw) -> bool:
        return True

    def answer(self, draw: Draw, net: Any) -> Answer:
        from pandapower import estimation

        net, options, bench = _with_readings(net, draw), ESTIMATORS[self.name], draw.bench
        with unlogged(), ignoring():
            if options is None:
                # It reports a failure after eleven removals; its last state is the kinder answer.
                estimation.remove_bad_data(net)
            elif not _succeeded(estimation.estimate(net, **options)):
                return Answer(failure="it did not converge")
        if "res_bus_est" not in net or not len(net.res_bus_est):
            return Answer(failure="it did not converge")
        buses = net.res_bus_est.reindex(net.bus.index).iloc[bench.buses]
        voltages = (buses["vm_pu"] * np.exp(1j * np.radians(buses["va_degree"]))).to_numpy()
        removed = ~np.isin(np.arange(bench.m), net.measurement.index) & (draw.sigma < np.inf)
        return Answer(voltages, removed if options is None else None)


def _succeeded(outcome: Any) -> bool:
    return bool(outcome["success"] if isinstance(outcome, dict) else outcome)


def _with_readings(net: Any, draw: Draw) -> Any:
    """Return a copy of ``net`` that has the draw's readings, and the same zero injections."""
    converted, problem, table = draw.bench.converted, draw.posed.problem, draw.table()
    places = MeterList(ReadingsTable(table), converted.topology, converted.lookups).columns
    readings = pd.DataFrame({name: places[name] for name in (*PLACE, "side")}).assign(
        value=table["value"].to_numpy(), std_dev=table["std_dev"].to_numpy()
    )
    meters, node = problem.grid_model.meters[problem.zeros], problem.topology.node
    buses, first = net.bus.index, np.unique(node, return_index=True)[1][meters.index]
    # pandapower holds the star points of its transformers at zero by itself.
    zeros = pd.DataFrame(
        {
            "measurement_type": np.where(meters.kind == Kind.P, "p", "q")[first < len(buses)],
            "element_type": "bus",
            "element": buses[first[first < len(buses)]],
            "side": None,
            "value": 0.0,
            "std_dev": 0.0,
        }
    )
    readings = pd.concat([readings, zeros] if len(zeros) else [readings], ignore_index=True)
    least = NEARLY_EXACT * draw.sigma[draw.sigma > 0].min() * net.sn_mva
    readings.loc[readings["std_dev"] == 0, "std_dev"] = least
    net = copy(net)
    net.update({name: part.copy() for name, part in net.items() if isinstance(part, pd.DataFrame)})
    net.measurement = readings[readings["std_dev"] < np.inf].assign(name=None)
    net.res_bus_est = net.res_bus.iloc[:0]
    return net
