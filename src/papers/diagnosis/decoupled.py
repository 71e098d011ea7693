"""Observability as the textbooks define it: P fixes the angles, and Q the magnitudes.

Each half is a linear model on the network's graph. Generic weights stand in for the admittances,
and the arithmetic is exact, so the answer depends on the places of the meters alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from papers.arrays import Indices, Mask
from papers.grid import Kind, Meters, Network, Place, angles, flows
from papers.grid.network import components
from papers.solvers.exact_rank import Echelon, generic_integers

# A power, and the level whose differences it reads.
Half = tuple[Kind, Kind]
HALVES = ((Kind.P, Kind.VA), (Kind.Q, Kind.V))


@dataclass(frozen=True, eq=False)
class Islands:
    """The parts of a network whose flows the readings inside them determine."""

    label: Indices
    """The island of each node."""
    levelled: Mask
    """The nodes whose island has a voltage reading."""
    cut: Mask
    """The branches whose flow is undetermined."""
    bordering: Mask
    """The nodes at those branches."""


def needed(network: Network, known: Meters, offered: Meters) -> Mask:
    """Mark the ``offered`` meters that add to the ``known`` ones, when they are taken in turn."""
    marks = np.zeros(len(offered), bool)
    for half in HALVES:
        mine = np.isin(offered.kind, half)
        echelon, _, spare = _eliminated(network, known, half, offered[mine])
        marks[mine] = echelon.take(spare)
    return marks


def with_phasors(network: Network, known: Meters, phases: Meters, sized: Mask) -> Meters:
    """Add what currents' absolute ``phases`` tell; those that are ``sized`` have a magnitude too.

    On a known flow, a phase gives the voltage's absolute angle. From such an angle, a chain of
    sized ones gives its flows.
    """
    while len(phases):
        angle, magnitude = (_freedom(network, known, half) for half in HALVES)
        start, end = network.ends[phases.index].T
        timing = (angle[start] == angle[end]) & (magnitude[start] == magnitude[end])
        chain = _joined_by_flows(network, phases[sized])
        flowing = sized & np.isin(chain[start], chain[angle == 0])
        if not (spent := timing | flowing).any():
            break
        known += angles(start[timing]) + phases[flowing].as_powers()
        phases, sized = phases[~spent], sized[~spent]
    return known


def with_balances(network: Network, known: Meters, balances: list[tuple[Kind, Indices]]) -> Meters:
    """Add each flow that is the only unknown one among branches whose sum is known."""
    while balances:
        freedom = {half[0]: _freedom(network, known, half) for half in HALVES}
        loose = {
            kind: free[network.from_bus] != free[network.to_bus] for kind, free in freedom.items()
        }
        balances = [(kind, branches[loose[kind][branches]]) for kind, branches in balances]
        found = [flows(last, kinds=kind.name.lower()) for kind, last in balances if len(last) == 1]
        if not found:
            break
        known = sum(found, known)
    return known


def is_observable(network: Network, known: Meters, live: Mask) -> bool:
    """Say whether the meters determine every flow and every magnitude among the ``live`` nodes."""
    levelled = np.zeros(len(network.references), bool)
    levelled[network.island[known.index[known.kind == Kind.V]]] = True
    if not levelled[network.island[live]].all():
        return False
    for power, level in HALVES:
        # Where flows are metered everywhere, or along a spanning tree, there is no more to check.
        unread = network.from_bus != network.to_bus
        unread[known.index[(known.kind == power) & (known.place != Place.BUS)]] = False
        if not unread.any():
            continue
        label = _joined_by_flows(network, known[known.kind == power])
        if (label != label[network.references[network.island]])[live].any():
            label = _freedom(network, known, (power, level))
        if (label != label[network.references[network.island]])[live].any():
            return False
    return True


def observable_islands(network: Network, known: Meters, doubted: Mask) -> Islands:
    """Find the islands, and cut off the ``doubted`` nodes whatever the meters say.

    A reading that sees an undetermined flow is of no use in the AC equations, so it is dropped,
    which may leave further flows undetermined.
    """
    start, end = network.from_bus, network.to_bus
    cut = (doubted[start] | doubted[end]) & (start != end)
    while True:
        bordering = np.bincount(network.ends[cut].ravel(), minlength=network.n_buses) > 0
        known = known[~sees_beyond(known, cut, bordering)]
        angle, magnitude = (_freedom(network, known, half) for half in HALVES)
        loose = (angle[start] != angle[end]) | (magnitude[start] != magnitude[end])
        if not (loose & ~cut).any():
            label = components(network.n_buses, start[~cut], end[~cut])
            return Islands(label, (magnitude == 0) & ~doubted, cut, bordering)
        cut = cut | loose


def sees_beyond(meters: Meters, cut: Mask, bordering: Mask) -> Mask:
    """Mark the meters on a ``cut`` branch, and those of an injection at a ``bordering`` node."""
    on_bus = meters.place == Place.BUS
    beyond = np.concatenate([bordering, cut])[meters.index + ~on_bus * len(bordering)]
    return beyond & (meters.kind >= Kind.P)


def _freedom(network: Network, known: Meters, half: Half) -> Indices:
    """Return a generic change of the angles or magnitudes that no known meter sees."""
    echelon, group, _ = _eliminated(network, known, half, known[:0])
    return echelon.null_vector()[group]


def _eliminated(
    network: Network, known: Meters, half: Half, offered: Meters
) -> tuple[Echelon, Indices, Indices]:
    """Return the known meters' span, each node's column in it, and the offered meters' rows."""
    known = known[np.isin(known.kind, half)]
    # Nodes that metered flows join move as one, which leaves a far smaller problem.
    group, others = _joined_by_flows(network, known), known[known.place == Place.BUS]
    merging = sparse.eye_array(group.max() + 1, dtype=np.int64, format="csr")[group]
    echelon = Echelon(_rows(network, others + offered) @ merging)
    echelon.take(np.arange(len(others)))
    return echelon, group, len(others) + np.arange(len(offered))


def _joined_by_flows(network: Network, meters: Meters) -> Indices:
    branches = meters.index[meters.place != Place.BUS]
    return components(network.n_buses, network.from_bus[branches], network.to_bus[branches])


def _rows(network: Network, meters: Meters) -> sparse.csr_array:
    n = network.n_buses
    levels = sparse.eye_array(n, dtype=np.int64, format="csr")
    drops = levels[network.from_bus] - levels[network.to_bus]
    injections = (drops.T * generic_integers(network.n_branches, stream=1)) @ drops
    block = np.where(meters.place == Place.BUS, meters.kind >= Kind.P, 2)
    return sparse.vstack([levels, injections, drops], "csr")[block * n + meters.index]
