"""Least squares and ``robust`` on large networks, beside pandapower and power-grid-model.

Every network has v, p and q metered at each bus, and p and q at both ends of each branch.
With ``--methods``, time every method on 9,241 buses instead, with exact zero injections.
"""

import logging
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandapower.estimation
import power_grid_model as pgm
from peers import VOLTS, PeerInput
from timing import Targets, in_a_new_process, in_turns

import papers
from papers.estimators.methods import METHODS
from papers.grid import GridModel, Kind, Place, full_metering, load_case
from papers.grid.cases import solved_net

LARGEST = "case9241pegase"
SIGMA_V, SIGMA_POWER = 0.004, 0.01
# Each method's time over the peer's, measured by every_method at 9d6e31c. The target is a third.
RELEASED_RATIOS = {"lnr": 141, "lav": 79, "mixed": 49.6, "lnet": 82, "row-sparse": 133}
# The peak of a fresh process that imports, converts and estimates; ru_maxrss would include ours.
PEAK_MEMORY = """
import pickle, re, sys, papers, pathlib, psutil
papers.estimate(*pickle.load(sys.stdin.buffer))
status = pathlib.Path("/proc/self/status")
peak = re.search(r"VmHWM:\\s*(\\d+)", status.read_text()) if status.exists() else None
print(int(peak[1]) * 1024 if peak else psutil.Process().memory_info().rss)
"""


def planted(name, share, constrained=False):
    """Return a model, its readings and their deviations, and the mask of the wrong ones."""
    case, rng = load_case(name), np.random.default_rng(0)
    meters = full_metering(case.network)
    model = GridModel(case.network, meters)
    sigma = np.where(meters.kind == Kind.V, SIGMA_V, SIGMA_POWER)
    if constrained:
        empty = case.network.zero_injection[meters.buses(case.network)]
        sigma[empty & (meters.place == Place.BUS) & (meters.kind != Kind.V)] = 0
    errors = np.zeros(model.m)
    wrong = rng.choice(np.flatnonzero(sigma), round(share * model.m), replace=False)
    errors[wrong] = rng.choice([-1, 1], len(wrong)) * rng.uniform(20, 40, len(wrong))
    y = model.h(model.state(case.voltages))
    return (
        model,
        np.where(sigma > 0, y + sigma * (rng.normal(size=model.m) + errors), 0),
        sigma,
        errors != 0,
    )


def peer_model(model, y):
    """Give power-grid-model the same network and readings."""
    peer = PeerInput(model.network)
    n, b, watts, add = model.network.n_buses, model.network.n_branches, peer.watts, peer.add
    nodes, branches = np.arange(n), peer.branches
    # A bus with no appliance would count as an exact zero injection.
    add("sym_gen", n, node=nodes, status=1, type=0)
    add(
        "sym_voltage_sensor",
        n,
        measured_object=nodes,
        u_sigma=SIGMA_V * VOLTS,
        u_measured=y[:n] * VOLTS,
    )
    terminal = pgm.MeasuredTerminalType
    add(
        "sym_power_sensor",
        n + 2 * b,
        measured_object=np.concatenate([nodes, branches, branches]),
        measured_terminal_type=np.repeat(
            [terminal.node, terminal.branch_from, terminal.branch_to], [n, b, b]
        ),
        p_measured=y[model.meters.kind == Kind.P] * watts,
        q_measured=y[model.meters.kind == Kind.Q] * watts,
        p_sigma=SIGMA_POWER * watts,
        q_sigma=SIGMA_POWER * watts,
    )
    return pgm.PowerGridModel(peer.tables)


def peer_newton(model, y):
    """Return the call of power-grid-model's least squares by Newton's method."""
    return partial(
        peer_model(model, y).calculate_state_estimation,
        calculation_method="newton_raphson",
        error_tolerance=1e-8,
        output_component_types=["node"],
    )


def beside_pandapower(targets):
    net = solved_net("case1354pegase")
    readings = papers.simulate_readings(net, sigma_power=1.0)
    net.measurement = readings[net.measurement.columns]
    own = partial(papers.estimate, net, method="wls")
    peer = partial(pandapower.estimation.estimate, net)
    ours, theirs = in_turns([own, peer], rounds=5)
    gap = (own().buses.vm_pu - net.res_bus_est.vm_pu).abs().max()
    print(f"case1354pegase, WLS with conversion: {ours}, pandapower {theirs}")
    targets.at_least("  speed-up over a repeated call", theirs.median / ours.median, 20)
    targets.at_most("  largest difference in vm_pu", gap, 1e-6)


def beside_power_grid_model(targets):
    model, y, sigma, _ = planted(LARGEST, 0)
    peer = peer_newton(model, y)
    own = partial(papers.wls, model, y, sigma, model.flat_start())
    spoilt = partial(papers.robust, *planted(LARGEST, 0.02)[:3], model.flat_start())
    net = solved_net(LARGEST)
    readings = papers.simulate_readings(net, bad=0.02, sigma_power=1.0)
    calls = [peer, own, spoilt, partial(papers.estimate, net, readings)]
    theirs, ours, robust, whole = in_turns(calls, rounds=10)

    gap = np.abs(peer()["node"]["u_pu"] - model.polar(own().x)[0]).max()
    print(f"{LARGEST}, WLS: {ours}, power-grid-model {theirs}, {gap:.1e} pu apart")
    targets.at_most("  time over power-grid-model's", ours.median / theirs.median, 2)

    print(f"{LARGEST}, 2% bad, robust from the prepared arrays: {robust}")
    targets.at_most("  time over power-grid-model's WLS", robust.median / theirs.median, 10)

    flagged = papers.estimate(net, readings).measurements["bad"]
    found = (flagged & (readings["gross_error"] != 0)).sum()
    print(f"{LARGEST}, 2% bad, papers.estimate with conversion and tables: {whole}")
    print(f"  {in_a_new_process('estimate', net, readings)}")
    targets.at_most("  time over power-grid-model's WLS", whole.median / theirs.median, 10)
    targets.at_least("  precision", found / flagged.sum(), 0.99)
    targets.at_least("  recall", found / (readings["gross_error"] != 0).sum(), 0.99)
    command, problem = [sys.executable, "-c", PEAK_MEMORY], pickle.dumps((net, readings))
    peak = subprocess.run(command, input=problem, capture_output=True, check=True).stdout
    targets.at_most("  peak memory of the process, GB", int(peak) / 1e9, 1)


def with_fewer_meters(targets):
    """Time empty buses as constraints, and the search for meters to add, beside full metering."""
    net = solved_net(LARGEST)
    busy = np.concatenate([net[table]["bus"] for table in ("load", "sgen", "gen", "ext_grid")])
    for share in (0, 0.02):
        every = papers.simulate_readings(net, bad=share, sigma_power=1.0)
        injection = (every["element_type"] == "bus") & (every["measurement_type"] != "v")
        fewer = every[~injection | every["element"].isin(busy)]
        full, held = in_turns([partial(papers.estimate, net, t) for t in (every, fewer)], rounds=5)
        print(f"{LARGEST}, {share:.0%} bad, empty buses held at zero: {held}, metered: {full}")
        targets.at_most("  ratio", held.median / full.median, 2)
    few = every.sample(frac=0.2, random_state=0)
    [advice] = in_turns([partial(papers.observability, net, few)], rounds=3)
    print(f"{LARGEST}, a fifth of the meters: {papers.observability(net, few)}, in {advice}")
    targets.at_most("  time over that of the estimate with all", advice.median / full.median, 2)


def growth(targets):
    figures = []
    for name in ("case118", "case1354pegase", "case2869pegase", LARGEST):
        model, y, sigma, _ = planted(name, 0.02)
        run = partial(papers.robust, model, y, sigma, model.flat_start())
        seconds = in_turns([run], rounds=3)[0].median
        tracemalloc.start()
        run()
        figures.append((model.m, seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print("{}, robust: {:,} readings, {:.3f} s, {:.1f} MB".format(name, *figures[-1]))
    sizes, times, memory = np.log(figures).T
    targets.at_most("  exponent of time", np.polyfit(sizes, times, 1)[0], 1.25)
    targets.at_most("  exponent of memory", np.polyfit(sizes, memory, 1)[0], 1.25)


def every_method(targets):
    peer = peer_newton(*planted(LARGEST, 0)[:2])
    model, y, sigma, wrong = planted(LARGEST, 0.02, constrained=True)
    for name, method in METHODS.items():
        own = partial(method.function, model, y, sigma, model.flat_start())
        (theirs, ours), fit = in_turns([peer, own], rounds=3), own()
        print(
            f"{name}: {ours}, converged {fit.converged}, "
            f"{(fit.bad & wrong).sum()} of {wrong.sum()} found, {(fit.bad & ~wrong).sum()} false, "
            f"constraints met to {np.abs(fit.residual[sigma == 0]).max():.0e}"
        )
        what, ratio = "  time over power-grid-model's WLS", ours.median / theirs.median
        if name in RELEASED_RATIOS:
            targets.at_most(what, ratio, round(RELEASED_RATIOS[name] / 3, 1))
        else:
            print(f"{what}: {ratio:.4g}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    targets = Targets()
    if "--methods" in sys.argv:
        every_method(targets)
    else:
        beside_power_grid_model(targets)
        with_fewer_meters(targets)
        growth(targets)
        beside_pandapower(targets)
    targets.exit()
