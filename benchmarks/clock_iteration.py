"""One step of alternating optimisation, against the per-bin form of eqs. (25) to (27)."""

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
    lambda: centre.update(offsets, LAST_RIDGE),
    lambda: nodes.update(offsets, LAST_RIDGE),
]
per_bin, central, gossiped = in_turns(calls, rounds=10)
print(f"per bin {per_bin}, at one centre {central}, by gossip {gossiped}")

targets = Targets()
targets.at_least("speed-up at one centre", per_bin.median / central.median, 50)
targets.at_least("speed-up of all 12 nodes' gossip", per_bin.median / gossiped.median, 50)
targets.exit()
