"""Which buses the readings determine, and the problem that estimates just those."""

from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Mask, Vector, any_in, medians
from papers.diagnosis.decoupled import (
    Islands,
    is_observable,
    observable_islands,
    sees_beyond,
    with_balances,
    with_phasors,
)
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.problem import Problem, pose, usable_readings
from papers.errors import counted, listed
from papers.estimators.observability import undetermined
from papers.grid import Kind, Meters, Place, injections
from papers.lazy import cached_property
from papers.solvers.least_squares import has_noise

# A reading whose sigma is this many times the median is lost in rounding: it determines nothing.
UNINFORMATIVE_SIGMA_RATIO = 1e6
# An injection reading this many deviations from zero shows that its bus is not empty.
NOT_ZERO = 3


@dataclass(frozen=True, eq=False)
class Survey:
    """The problem of the whole network, and what its readings leave open."""

    readings: Readings
    problem: Problem
    unknown: Mask
    """The nodes whose voltage the AC equations do not determine at the first guess."""
    dark: Mask
    """The readings that are left out because their bus has no supply."""

    @cached_property
    def known(self) -> Meters:
        """The rows that count in the decoupled model."""
        return _telling_meters(self.problem)

    @cached_property
    def observable(self) -> bool:
        """Whether the state is determined in the decoupled model too.

        If not, a Q fixes an angle or a P a magnitude, or an ammeter stands in for either. The
        Jacobian then has full rank, but a second state may fit as well.
        """
        network = self.problem.topology.network
        return not self.unknown.any() and is_observable(network, self.known, self.problem.live)


@dataclass(frozen=True, eq=False)
class Part:
    """The problem of the observable islands, each taken as a network of its own."""

    problem: Problem
    islands: Islands
    energised: Mask
    anchored: Mask
    """The nodes whose angle is known against the whole network's reference."""
    unused: Mask
    """The readings that depend on something undetermined."""


def survey(converted: ConvertedNetwork, readings: Readings) -> Survey:
    """Pose the whole problem, with its zero injections."""
    topology, notes = converted.topology, []
    readings, live, dark = usable_readings(topology, readings)
    certain = injections(np.flatnonzero(converted.always_zero & live))
    empty, is_unread, plausible = empty_injections(converted, readings, live)
    unread, plausible = empty[is_unread], plausible[is_unread]
    assumed = unread[plausible]
    problem = pose(topology, readings, live, certain, assumed)
    unknown = undetermined_nodes(problem)
    helpful = unread[~plausible & _at_or_beside(problem, unknown)[unread.index]]
    if len(helpful):
        problem = pose(topology, readings, live, certain, assumed + helpful)
        unknown = undetermined_nodes(problem)
        held = converted.buses_in(np.bincount(helpful.index, minlength=len(live)) > 0)
        notes.append(
            "the readings alone do not determine the state, so the buses with no load or "
            f"source count as zero injections: {listed(held)}"
        )
    notes += unsplit_warnings(converted, problem, readings)
    return Survey(readings, replace(problem, notes=tuple(notes)), unknown, dark)


def unsplit_warnings(
    converted: ConvertedNetwork, problem: Problem, readings: Readings
) -> list[str]:
    """Warn of joined buses among which nothing divides the power, and of buses read in part."""
    live, labels = problem.live[problem.topology.node], converted.lookups["bus"].index
    notes = []
    if len(buses := labels[np.flatnonzero(problem.shares.undivided & live)]):
        notes.append(
            f"closed switches join buses {listed(buses)}, and no reading divides the power among "
            "them: only the sum of their p_mw and q_mvar holds"
        )
    rows = np.flatnonzero((readings.injector >= 0) & (readings.sigma < np.inf))
    vertex = readings.vertex[rows]
    in_part = vertex[problem.shares.unread[readings.meters.kind[rows] - Kind.P, vertex]]
    if len(in_part):
        others = "other loads or sources there have no reading"
        if not problem.topology.wiring.lists_all:
            others = "the network lists no loads, so there may be some"
        where = counted("bus", "buses", labels[np.unique(in_part)])
        notes.append(f"the readings on loads and sources at {where} give no total: {others}")
    return notes


def observable_part(whole: Survey) -> Part:
    """Cut the branches whose flow is undetermined, and pose what is left."""
    problem, readings, network = whole.problem, whole.readings, whole.problem.topology.network
    known, doubted = whole.known, np.zeros(network.n_buses, bool)
    meters, site = problem.grid_model.meters, problem.topology.node[readings.vertex]
    while True:
        islands = observable_islands(network, known, doubted)
        live = problem.live & islands.levelled
        beyond = sees_beyond(meters, islands.cut, islands.bordering)
        beyond |= ~live[meters.buses(network)]
        unused = beyond[: len(site)] & (readings.sigma < np.inf)
        kept = replace(readings, sigma=np.where(unused, np.inf, readings.sigma))
        certain, assumed = (
            meters[rows[~beyond[rows]]]
            for rows in (np.setdiff1d(problem.zeros, problem.assumed), problem.assumed)
        )
        part = pose(problem.topology.without(islands.cut), kept, live, certain, assumed)
        # The admittances' values, or rounding, can defeat meters whose places would do.
        failing = undetermined_nodes(part) & live
        if not failing.any():
            part = replace(part, notes=problem.notes)
            return Part(part, islands, problem.live, _anchored(problem, part), unused)
        doubted |= failing


def undetermined_nodes(problem: Problem) -> Mask:
    sigma = np.where(informative(problem.sigma), problem.sigma, np.inf)
    states = undetermined(problem.model.jacobian(problem.x0), sigma)
    magnitude, angle = problem.grid_model.polar(states[: problem.grid_model.n].astype(float))
    return magnitude + angle > 0


def _telling_meters(problem: Problem) -> Meters:
    """Count a current with its angle as P and Q; alone it fits two directions, and is left out.

    Of buses that switches join, only all injections together count.
    """
    meters, used, node = (
        problem.grid_model.meters,
        informative(problem.sigma),
        problem.topology.node,
    )
    sizes = used & (meters.kind >= Kind.P) & (meters.kind <= Kind.I)
    local, clocked = (meters[used & (meters.kind == kind)] for kind in (Kind.PHI, Kind.IA))
    local = local[meters.at_same_end(local, sizes) >= 0]
    sized = meters.at_same_end(clocked, sizes) >= 0
    for kind, unread in zip((Kind.P, Kind.Q), problem.shares.unread, strict=True):
        rows = np.flatnonzero((meters.kind == kind) & (meters.place == Place.BUS))
        rows = rows[rows < len(problem.shares.partial)]
        used[rows] &= np.bincount(node, unread)[meters.index[rows]] == 0
    known = meters[used & (meters.kind < Kind.I)] + local.as_powers()
    known = with_phasors(problem.topology.network, known, clocked, sized)
    return with_balances(problem.topology.network, known, problem.shares.balances)


def informative(sigma: Vector) -> Mask:
    noisy = has_noise(sigma)
    least, most = np.min(sigma, where=noisy, initial=np.inf), np.max(sigma, where=noisy, initial=0)
    if most <= UNINFORMATIVE_SIGMA_RATIO * least:
        return sigma < np.inf
    return sigma <= UNINFORMATIVE_SIGMA_RATIO * medians(sigma, noisy)[..., None]


def empty_injections(
    converted: ConvertedNetwork, readings: Readings, live: Mask
) -> tuple[Meters, Mask, Mask]:
    """Return the injections at empty nodes; mark those that no meter reads, and those not refuted.

    For several snapshots on common meters, the marks have a row for each.
    """
    meters, count, nodes = readings.meters, len(live), converted.empty & live
    empty, rows = injections(np.flatnonzero(nodes)), np.flatnonzero(readings.injections)
    rows = rows[nodes[meters.index[rows]]]
    node, y, sigma = meters.index[rows], readings.y[..., rows], readings.sigma[..., rows]
    read = any_in((meters.kind[rows] - Kind.P) * count + node, sigma < np.inf, 2 * count)
    loaded = any_in(node, np.abs(y) > NOT_ZERO * sigma, count)
    unread = ~read[..., (empty.kind - Kind.P) * count + empty.index]
    return empty, unread, ~loaded[..., empty.index] & converted.topology.lists_loads


def _at_or_beside(problem: Problem, nodes: Mask) -> Mask:
    network, near = problem.topology.network, nodes.copy()
    near[network.from_bus[nodes[network.to_bus]]] = True
    near[network.to_bus[nodes[network.from_bus]]] = True
    return near


def _anchored(whole: Problem, part: Problem) -> Mask:
    """Angles count from the reference bus or the phasor meters' clock, whichever reaches more."""
    network, pieces = whole.topology.network, part.topology.network
    reference: Indices = pieces.references[pieces.island]
    by_clock = part.live & part.grid_model.free[reference]
    by_reference = part.live & ~by_clock & np.isin(reference, network.references)
    clocked = np.bincount(network.island, by_clock) >= np.bincount(network.island, by_reference)
    return np.where(clocked[network.island], by_clock, by_reference)
