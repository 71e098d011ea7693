"""One AO iteration at the paper's size, against the per-bin form of eqs. (25) to (27)."""

import runpy
from pathlib import Path

import networkx as nx
import numpy as np
from timing import Targets, in_turns

from papers import clocks
from papers.clocks.alternation import LAST_RIDGE, Centre, Nodes
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame

SENSORS, READINGS, STATES, CYCLES, BINS = 12, 4, 8, 120, 192
CALLS = 20

textbook = runpy.run_path(str(Path(__file__).parents[1] / "tests/clocks/textbook.py"))
rng = np.random.default_rng(0)
offsets = np.r_[0, rng.uniform(-0.5, 0.5, SENSORS - 1)]
sensors = clocks.sample(
    [clocks.Sensor(complex_normal(rng, READINGS, STATES), factor=2, sigma=0.1) for _ in offsets],
    complex_normal(rng, 2 * CYCLES, STATES),
    offsets,
    rng,
)
frame, data = Frame(Fleet(sensors), None, BINS), textbook["spectra"](sensors, BINS)
centre, nodes = Centre(frame), Nodes(frame, clocks.Gossip(nx.cycle_graph(SENSORS), 5))

_, objective, gradient = textbook["central_iteration"](sensors, data, offsets)
update = centre.update(offsets, LAST_RIDGE)
np.testing.assert_allclose([update.objective, *(-2 * update.pull)], [objective, *gradient], 1e-6)

calls = [
    lambda: textbook["central_iteration"](sensors, data, offsets),
    lambda: [centre.update(offsets, LAST_RIDGE) for _ in range(CALLS)],
    lambda: [nodes.update(offsets, LAST_RIDGE) for _ in range(CALLS)],
]
per_bin, central, gossiped = np.divide(in_turns(calls, repeats=10), [1, CALLS, CALLS])
print(f"per bin {1e3 * per_bin:.0f} ms, AO {1e3 * central:.2f} ms, G-AO {1e3 * gossiped:.2f} ms")

targets = Targets()
targets.at_least("per-bin iteration / AO iteration", per_bin / central, 50)
targets.at_least("per-bin iteration / G-AO iteration of all 12 nodes", per_bin / gossiped, 50)
targets.exit()
