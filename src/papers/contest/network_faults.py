"""Honest readings of a network that is not the one which the methods are given."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, product

import numpy as np
from numpy.random import Generator

from papers.contest.draws import Draw, NoPlaceError
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.hypotheses.status import closing, opening
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.grid.topology import Topology, connect

# A fault that takes a voltage this far from where it was, in pu, is drawn again.
LARGEST_SAG = 0.15
TAP_MOVES = (-3, -2, -1, 1, 2, 3)
# In percent, for a transformer that the network gives no tap changer.
TAP_STEP = 1.25


def with_a_wrong_status(draw: Draw, rng: Generator) -> Draw:
    """Open a branch; or close one, if the network is so radial that none can open."""
    converted, carrying = draw.bench.converted, _carrying(draw)
    topology, premises = converted.topology, Premises(converted, draw.bench.readings)
    closed, idle = (
        rng.permutation(np.flatnonzero(each)).tolist() for each in (carrying, ~carrying)
    )
    causes = chain((opening(converted, k) for k in closed), (closing(converted, k) for k in idle))
    changed = (cause.applied(premises).converted.topology for cause in causes if cause)
    islands = topology.network.island
    whole = (each for each in changed if np.array_equal(each.network.island, islands))
    return _first_that_works(draw, whole, "no branch can switch and leave the same buses fed")


def with_a_tap_moved(draw: Draw, rng: Generator) -> Draw:
    converted = draw.bench.converted
    branches = np.flatnonzero(_carrying(draw) & converted.topology.elements.transformers)
    moves = rng.permutation(np.array(list(product(branches, TAP_MOVES))))
    moved = (_tapped(converted, *move) for move in moves)
    return _first_that_works(draw, moved, "the network has no transformer whose tap can move")


def _carrying(draw: Draw) -> np.ndarray:
    network = draw.bench.problem.topology.network
    return (network.from_bus != network.to_bus) & draw.bench.problem.live[network.from_bus]


def _tapped(converted: ConvertedNetwork, branch: int, steps: int) -> Topology:
    elements = converted.topology.elements
    table, element = str(elements.element_type[branch]), int(elements.element[branch])
    if changers := converted.taps.of(table, element):
        windings = np.flatnonzero((elements.element_type == table) & (elements.element == element))
        for place, winding in enumerate(windings.tolist()):
            section = changers[0].section(place, changers[0].stored + steps)
            elements = elements.with_section(winding, section)
    else:
        section = elements.section(branch)
        ratio = section.ratio * (1 + steps * TAP_STEP / 100)
        elements = elements.with_section(branch, section._replace(ratio=ratio))
    return connect(elements, converted.topology.wiring)


def _first_that_works(draw: Draw, topologies: Iterable[Topology], or_else: str) -> Draw:
    for topology in topologies:
        real = draw.bench.rebuilt(topology)
        if real is None or (x := real.state(draw.level)) is None:
            continue
        if np.abs(np.abs(real.voltages(x)) - np.abs(draw.voltages)).max() < LARGEST_SAG:
            return replace(draw, real=real, x=x).with_honest(real.exact(x) + draw.y - draw.exact)
    raise NoPlaceError(or_else)
