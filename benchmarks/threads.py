"""Each public function that does linear algebra, under default threads and on one thread.

Threads that stall each other cost tens of times the work. Each call follows a product of the
caller's own, which wakes numpy's threads as a user's script would.
"""

from functools import partial
from statistics import median

import networkx as nx
import numpy as np
from threadpoolctl import threadpool_limits
from timing import TURN_SECONDS, Targets, duration, seconds_of

import papers
from papers import bounds, clocks
from papers.estimators.methods import METHODS

ROUNDS = 7
MOST_SLOWDOWN = 1.5

rng = np.random.default_rng(0)
OWN = rng.normal(size=(100, 100))


def linear_calls():
    for m, n in ((150, 60), (600, 200)):
        H = rng.normal(size=(m, n))
        y = H @ rng.normal(size=n) + 0.1 * rng.normal(size=m) + 5 * (np.arange(m) < m // 15)
        yield f"mixed_norm, {m} x {n}", partial(papers.mixed_norm, H, y, 8)
        yield f"mixed_norm_path, {m} x {n}", partial(papers.mixed_norm_path, H, y, np.arange(13))
        yield f"smallest_euclidean_ratio, {m} x {n}", partial(bounds.smallest_euclidean_ratio, H)
        model = papers.FunctionModel(H.__matmul__, lambda _, H=H: H)
        sigma = np.r_[np.full(m - 3, 0.1), np.zeros(3)]
        for name, method in METHODS.items():
            yield f"{name}, {m} x {n}", partial(method.function, model, y, 0.1, np.zeros(n))
        yield f"lav with exact rows, {m} x {n}", partial(papers.lav, model, y, sigma, np.zeros(n))
    H = rng.normal(size=(150, 60))
    y = H @ np.ones(60) + (np.arange(150) == 7)
    yield "l0_decode, 150 x 60", partial(papers.l0_decode, H, y, max_errors=1)
    function = partial(papers.l0_decode, H.__matmul__, jacobian=lambda _: H, max_errors=1)
    yield "l0_decode of a function, 150 x 60", partial(function, y, np.zeros(60))
    yield "balance_constant, 150 x 60", partial(bounds.balance_constant, H, [0, 1])
    yield "smallest_l1_gain, 30 x 4", partial(bounds.smallest_l1_gain, H[:30, :4])


def network_calls():
    for case in ("case_ieee30", "case39", "case300"):
        net = papers.read_network(case)
        grid, readings = papers.prepare(net), papers.simulate_readings(net, bad=5, snapshots=2)
        for name in METHODS:
            yield f"estimate with {name}, {case}", partial(grid.estimate, readings, name)


def clock_calls():
    offsets, state = np.r_[0, rng.uniform(-0.4, 0.4, 11)], rng.normal(size=(240, 8))
    blank = [clocks.Sensor(rng.normal(size=(4, 8)), factor=2, sigma=0.1) for _ in offsets]
    sensors, gossip = (
        clocks.sample(blank, state, offsets, rng),
        clocks.Gossip(nx.cycle_graph(12), 5),
    )
    yield "variable_projection", partial(clocks.variable_projection, sensors)
    yield "alternate", partial(clocks.alternate, sensors)
    yield "alternate by gossip", partial(clocks.alternate, sensors, gossip)
    yield "cramer_rao", partial(clocks.cramer_rao, sensors, state, offsets)
    yield "gauss_newton", partial(clocks.gauss_newton, sensors, state, max_iterations=2)
    sites = [clocks.pmu_sensor("case30", buses) for buses in np.arange(30).reshape(6, 5)]
    sites = clocks.sample(sites, np.ones((1, 30)), 1e-4 * np.arange(6), rng)
    yield "static_fit", partial(clocks.static_fit, sites)
    yield "robust_static_fit", partial(clocks.robust_static_fit, sites)


def turn(call):
    times = []
    while sum(times) < 2 * TURN_SECONDS:
        OWN @ OWN
        times.append(seconds_of(call))
    return times


def main():
    targets = Targets()
    for name, call in (*linear_calls(), *network_calls(), *clock_calls()):
        call()
        default, single = [], []
        for _ in range(ROUNDS):
            default += turn(call)
            with threadpool_limits(1):
                single += turn(call)
        what = f"{name}: {duration(median(default))}, over the time on one thread"
        targets.at_most(what, median(default) / median(single), MOST_SLOWDOWN)
    targets.exit()


if __name__ == "__main__":
    main()
