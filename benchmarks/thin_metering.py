"""Feeders with few meters, beside pandapower and power-grid-model on the same draws.

The grids are SimBench's, and played no part in the design. Each has the meters of the chapter
``your_grid``, and ammeters on three in ten of its other lines.
"""

import logging
import time
import warnings
from functools import partial

import numpy as np
import pandapower.estimation
import pandas as pd
import power_grid_model as pgm
import simbench
from peers import VOLTS, PeerInput
from timing import Targets

import papers
from papers.contest.feeder_meters import closed_lines, feeder_readings, with_noise
from papers.diagnosis.inputs.network import convert
from papers.diagnosis.inputs.values import checked_readings
from papers.grid import Kind, Place
from papers.grid.cases import solve_power_flow

GRIDS = ("1-MV-semiurb--2-sw", "1-MV-comm--1-sw", "1-LV-rural2--2-sw", "1-LV-urban6--1-sw")
DRAWS, AMMETER_SHARE, ANGLE_ERROR = 50, 0.3, 1.0


def draw(net, rng):
    """Return noisy readings in which each ammeter also gives its angle to the voltage."""
    closed = closed_lines(net).index
    exact = feeder_readings(net, closed[rng.random(len(closed)) < AMMETER_SHARE])
    ammeters = exact[exact["measurement_type"] == "i"]
    flows = net.res_line.loc[ammeters["element"]]
    lag = np.degrees(np.arctan2(flows["q_from_mvar"], flows["p_from_mw"])).to_numpy()
    angles = ammeters.assign(measurement_type="phi", value=lag, std_dev=ANGLE_ERROR)
    return with_noise(pd.concat([exact, angles], ignore_index=True), rng)


def ours(net, readings, method):
    result = papers.estimate(net, readings, method)
    return result.buses["vm_pu"].to_numpy() if result.converged else None, result.buses["vm_std_pu"]


def by_pandapower(net, readings):
    net.measurement = readings.assign(name=None).reset_index(drop=True)
    # Its own search for empty buses, "no_inj_bus", fails on these grids with an IndexError.
    converted = convert(net, "auto")
    empty = converted.buses_in(converted.empty)
    try:
        done = pandapower.estimation.estimate(net, zero_injection=empty)["success"]
    except (UserWarning, np.linalg.LinAlgError):
        done = False
    return net.res_bus_est["vm_pu"][net.bus.index].to_numpy() if done else None, None


def by_power_grid_model(net, readings):
    """It takes a current only with its angle, and a bus without appliances as a zero injection."""
    converted = convert(net, "auto")
    topology = converted.topology
    given = checked_readings(readings, converted)
    peer, terminal = PeerInput(topology.network), pgm.MeasuredTerminalType
    v, p, q, i, phi = (given[given.meters.kind == Kind[k]] for k in ("V", "P", "Q", "I", "PHI"))
    u = {"u_measured": v.y * VOLTS, "u_sigma": v.sigma * VOLTS}
    peer.add("sym_voltage_sensor", len(v.y), measured_object=v.meters.index, **u)
    on_bus, objects = p.meters.place == Place.BUS, p.meters.index.copy()
    objects[on_bus] = peer.add("sym_gen", on_bus.sum(), node=objects[on_bus], status=1, type=0)
    objects[~on_bus] = peer.branches[objects[~on_bus]]
    terminals = np.array([terminal.generator, terminal.branch_from, terminal.branch_to])
    peer.add(
        "sym_power_sensor",
        len(p.y),
        **{"measured_object": objects, "measured_terminal_type": terminals[p.meters.place]},
        **{"p_measured": p.y * peer.watts, "p_sigma": p.sigma * peer.watts},
        **{"q_measured": q.y * peer.watts, "q_sigma": q.sigma * peer.watts},
    )
    if len(phi.y):
        amperes, ok = peer.watts / (np.sqrt(3) * VOLTS), peer.branches[i.meters.index] >= 0
        peer.add(
            "sym_current_sensor",
            ok.sum(),
            measured_object=peer.branches[i.meters.index[ok]],
            measured_terminal_type=terminal.branch_from,
            angle_measurement_type=pgm.AngleMeasurementType.local_angle,
            **{"i_measured": i.y[ok] * amperes, "i_sigma": i.sigma[ok] * amperes},
            **{"i_angle_measured": phi.y[ok], "i_angle_sigma": phi.sigma[ok]},
        )
    model = pgm.PowerGridModel(peer.tables)
    try:
        nodes = model.calculate_state_estimation(calculation_method="newton_raphson")["node"]
    except pgm.errors.PowerGridError:
        return None, None
    return nodes["u_pu"][topology.node[: len(net.bus)]], None


WLS, ROBUST = partial(ours, method="wls"), partial(ours, method="robust")
# What is read, as the kinds left out, and who can use it.
CASES = {
    "no ammeters": (
        ["i", "phi"],
        {"robust": ROBUST, "pandapower": by_pandapower, "power-grid-model": by_power_grid_model},
    ),
    "ammeters": (["phi"], {"wls": WLS, "robust": ROBUST, "pandapower": by_pandapower}),
    "with angles": ([], {"robust": ROBUST, "power-grid-model": by_power_grid_model}),
}


def records(grid):
    net, rng = simbench.get_simbench_net(grid), np.random.default_rng(0)
    solve_power_flow(net)
    truth = net.res_bus["vm_pu"].to_numpy().copy()
    for readings in [draw(net, rng) for _ in range(DRAWS)]:
        for case, (left_out, estimators) in CASES.items():
            table = readings[~readings["measurement_type"].isin(left_out)]
            for name, estimator in estimators.items():
                start = time.perf_counter()
                found, stated = estimator(net, table)
                record = {"grid": grid, "case": case, "by": name, "failed": found is None}
                record["ms"] = 1e3 * (time.perf_counter() - start)
                if found is not None:
                    record["squared"] = np.mean((found - truth) ** 2)
                    if stated is not None:
                        record["covered"] = np.mean(np.abs(found - truth) < 1.96 * stated)
                yield record


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    runs = pd.DataFrame([record for grid in GRIDS for record in records(grid)])
    for keys in (["grid", "case", "by"], ["case", "by"]):
        table = runs.groupby(keys, sort=False).agg(
            failed=("failed", "sum"),
            rms_error_percent=("squared", lambda squares: 100 * np.sqrt(squares.mean())),
            covered=("covered", "mean"),
            ms=("ms", "median"),
        )
        print(table.round(3).to_string())
    targets, own = Targets(), table.query("by in ['wls', 'robust']")
    targets.at_most("our draws that fail", own["failed"].sum(), 0)
    targets.at_least(
        "least share of voltages inside their 95% interval", own["covered"].min(), 0.92
    )
    targets.exit()
