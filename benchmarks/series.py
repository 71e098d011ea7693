"""A series through ``PreparedNetwork.estimate``, beside power-grid-model's batch mode.

Both start from a prepared network and return all their tables. Ours also takes a table with the
names of the meters, and gives deviations and residual statistics. Name networks to time only those.
"""

import sys
import warnings
from functools import partial

import joblib
import numpy as np
from moving_loads import MovingLoads
from power_grid_model.errors import PowerGridError
from timing import Targets, duration, in_turns

import papers

SNAPSHOTS = {"case118": 2880, "case1354pegase": 192, "case9241pegase": 16}
# The method, the share of bad readings, and the most and the desired time over the peer's.
RUNS = (("wls", 0, 1.5, 0.5), ("robust", 0, 2, 1), ("robust", 0.02, 5, 3))


def peer_call(model, update, method, jobs):
    threads = -1 if jobs == 1 else jobs
    options = {"calculation_method": method, "error_tolerance": 1e-8, "max_iterations": 100}
    return partial(
        model.calculate_state_estimation, update_data=update, threading=threads, **options
    )


def converges(call):
    try:
        call()
    except PowerGridError:
        return False
    return True


def compare(name, count, targets):
    loads = MovingLoads(name, count)
    grid, readings = papers.prepare(loads.net), {bad: loads.values(bad) for _, bad, _, _ in RUNS}
    tables = {bad: loads.table(values) for bad, (values, _) in readings.items()}
    peer = loads.peer(readings[0][0])

    theirs = peer_call(*peer, "newton_raphson", 1)()["node"]["u_pu"][:, loads.node]
    gap = np.abs(grid.estimate(tables[0], "wls").buses["vm_pu"] - theirs.ravel()).max()
    targets.at_most(f"{name}, {count} snapshots: largest difference in vm_pu", gap, 1e-6)
    flagged = grid.estimate(tables[0.02]).measurements["bad"].to_numpy()
    found = flagged & readings[0.02][1].ravel()
    targets.at_least("  precision", found.sum() / flagged.sum(), 0.99)
    targets.at_least("  recall", found.sum() / readings[0.02][1].sum(), 0.99)

    linear = converges(peer_call(*peer, "iterative_linear", joblib.cpu_count()))
    for jobs in sorted({1, joblib.cpu_count()}):
        ours = [
            partial(grid.estimate, tables[bad], method, jobs=jobs) for method, bad, _, _ in RUNS
        ]
        theirs = [
            peer_call(*peer, m, jobs) for m in ["newton_raphson", *["iterative_linear"] * linear]
        ]
        times = [each.median / count for each in in_turns(ours + theirs, rounds=3)]
        newton, iterative = times[len(RUNS)], duration(times[-1]) if linear else "no convergence"
        print(f"  {jobs} thread(s): Newton {duration(newton)}, iterative linear {iterative}")
        for (method, bad, most, aim), time in zip(RUNS, times, strict=False):
            what = f"    {method}, {bad:.0%} bad, {duration(time)}, over Newton's (aim {aim})"
            targets.at_most(what, time / newton, most)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    targets = Targets()
    for name in sys.argv[1:] or SNAPSHOTS:
        compare(name, SNAPSHOTS[name], targets)
    targets.exit()
