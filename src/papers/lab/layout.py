"""Where to draw each bus of a network."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from papers.arrays import Matrix
from papers.resources import data_file

Branches = Sequence[tuple[int, int]]

PIVOTS = 40
MOST_BUSES_REFINED = 300
MOST_BUSES_LABELLED = 60


def joined_buses(buses: pd.Index, branches: pd.DataFrame) -> Branches:
    """Return the positions in ``buses`` of the ends of an estimate's ``branches``."""
    # The windings of a three-winding transformer have one bus each; draw them to the first.
    first_winding = branches.groupby(["element_type", "element"])["from_bus"].transform("first")
    far_end = branches["to_bus"].fillna(first_winding)
    ends = zip(buses.get_indexer(branches["from_bus"]), buses.get_indexer(far_end), strict=True)
    return [(int(start), int(end)) for start, end in ends if start != end and min(start, end) >= 0]


def bus_positions(buses: int, branches: Branches) -> Matrix:
    """Return an (x, y) row for each of the buses 0, 1, ..., joined by ``branches``."""
    ends = np.array(branches, dtype=int).reshape(-1, 2)
    drawn = pd.read_csv(data_file("bus_positions.csv"), comment="#").query("buses == @buses")
    known = {
        (bus - 1, int(other) - 1)
        for bus, others in zip(drawn["bus"], drawn["joined_to"].fillna(""), strict=True)
        for other in others.split()
    }
    if known and known == {(min(pair), max(pair)) for pair in ends.tolist()}:
        return drawn[["x", "y"]].to_numpy(dtype=float)
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(buses, buses))
    positions = _pivot_scaling(graph)
    return _refined(graph, positions) if buses <= MOST_BUSES_REFINED else positions


def _hops(graph: sparse.csr_array, bus: int) -> Matrix:
    hops = csgraph.dijkstra(graph, directed=False, unweighted=True, indices=bus)
    # Another island lies just beyond this one's far end.
    return np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 2)


def _pivot_scaling(graph: sparse.csr_array) -> Matrix:
    """Embed the hop counts to a few far-apart buses, in time linear in the network."""
    hops = [_hops(graph, 0)]
    while len(hops) < PIVOTS:
        hops.append(_hops(graph, int(np.min(hops, axis=0).argmax())))
    squares = np.square(hops).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, directions = np.linalg.eigh(squares.T @ squares)
    positions = squares @ directions[:, [-1, -2]]
    return positions * np.where(positions[0] > 0, -1, 1)


def _refined(graph: sparse.csr_array, positions: Matrix) -> Matrix:
    """Move the buses until their distances match their hop counts (stress majorisation)."""
    hops = np.array([_hops(graph, bus) for bus in range(len(positions))])
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    spread = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    # Twin leaves start on one spot, and would never part.
    turns = np.arange(len(positions))
    positions = positions / (np.ptp(positions) or 1) + 0.01 * np.c_[np.cos(turns), np.sin(turns)]
    for _ in range(150):
        gaps = np.linalg.norm(positions[:, None] - positions, axis=2)
        pull = np.divide(weights * hops, gaps, out=np.zeros_like(hops), where=gaps > 0)
        positions = spread @ (pull.sum(axis=1)[:, None] * positions - pull @ positions)
    return positions
