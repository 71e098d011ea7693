"""The fewest meters that make a network observable, and how its elements name them."""

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask
from papers.diagnosis.decoupled import is_observable, needed, sees_beyond
from papers.diagnosis.inputs.meter_list import KINDS
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.places import SIDES
from papers.diagnosis.observability import Survey
from papers.diagnosis.problem import Problem
from papers.diagnosis.results.estimate import METER_COLUMNS
from papers.grid import Kind, Meters, Place, injections, voltages

# An impedance mostly stands for a part of a network that was reduced away.
REAL_BRANCHES = ("line", "trafo", "trafo3w")


def meters_to_add(converted: ConvertedNetwork, whole: Survey) -> pd.DataFrame:
    """Return one meter for each degree of freedom that the readings leave.

    The candidates are taken in the order of preference. They form a matroid, so no set that
    serves is smaller, and none of this size is better by that order.
    """
    problem, known = whole.problem, whole.known
    network = problem.topology.network
    offered = _installable(whole)
    if whole.unknown.any() and is_observable(network, known, problem.live):
        # The places would do, but a long chain of injections drowns in rounding.
        known = known[~sees_beyond(known, np.zeros(network.n_branches, bool), whole.unknown)]
    chosen = needed(network, known, offered)
    return meter_table(converted, *on_buses(problem, offered[chosen]))


def on_buses(problem: Problem, meters: Meters) -> tuple[Meters, Indices]:
    """Return the meters with their vertices; a node's injection takes one at each unread bus."""
    topology = problem.topology
    on_branch = meters[meters.place != Place.BUS]
    parts = [on_branch]
    vertices = [topology.elements.ends[on_branch.index, on_branch.place - Place.FROM]]
    first = np.zeros(len(topology.node), bool)
    first[np.unique(topology.node, return_index=True)[1]] = True
    for kind, places in zip((Kind.P, Kind.Q, Kind.V), (*problem.shares.unread, first), strict=True):
        nodes = meters.index[(meters.place == Place.BUS) & (meters.kind == kind)]
        vertices.append(np.flatnonzero(places & np.isin(topology.node, nodes)))
        parts.append(voltages(topology.node[vertices[-1]]).reading(kind))
    return sum(parts[1:], parts[0]), np.concatenate(vertices)


def meter_table(converted: ConvertedNetwork, meters: Meters, vertex: Indices) -> pd.DataFrame:
    """Name the meters as readings do, with those at one place side by side."""
    elements, buses = converted.topology.elements, converted.lookups["bus"].index.to_numpy()
    rows: list[tuple[object, ...]] = []
    for kind, place, index, bus in zip(
        meters.kind, meters.place, meters.index, buses[vertex], strict=True
    ):
        if place == Place.BUS:
            rows.append((KINDS[kind], "bus", bus, None, bus))
        else:
            name = str(elements.element_type[index])
            side = str(elements.side[index]) or SIDES[name][place - Place.FROM]
            rows.append((KINDS[kind], name, elements.element[index], side, bus))
    table = pd.DataFrame(rows, columns=METER_COLUMNS).astype({"element": int, "bus": int})
    order = ["bus", "element_type", "element", "measurement_type"]
    return table.sort_values(order, kind="stable", ignore_index=True)


def _installable(whole: Survey) -> Meters:
    """Offer flows first, above all at buses that have a meter and so a link to the control room."""
    problem, readings = whole.problem, whole.readings
    topology, network = problem.topology, problem.topology.network
    elements, count = topology.elements, len(topology.node)
    equipped = np.bincount(readings.vertex[readings.sigma < np.inf], minlength=count) > 0
    at_to_end = ~equipped[elements.ends[:, 0]] & equipped[elements.ends[:, 1]]
    end = np.where(elements.side == "", at_to_end, elements.side != "hv").astype(np.intp)
    unequipped = ~equipped[elements.ends[np.arange(len(end)), end]]
    through = (network.from_bus != network.to_bus) & problem.live[network.from_bus]

    def flows(chosen: Mask) -> Meters:
        branches = np.flatnonzero(chosen & through)
        strength = np.abs(network.admittance[branches, 0, 1])
        branches = branches[np.lexsort((-strength, unequipped[branches]))]
        places = Meters(branches, Place.FROM + end[branches], branches)
        return places.as_powers()

    stars = topology.node[elements.ends[elements.side == "hv", 1]]
    nodes = np.setdiff1d(np.flatnonzero(problem.live), stars)
    offered = flows(np.isin(elements.element_type, REAL_BRANCHES))
    offered += injections(nodes[~network.zero_injection[nodes]])
    offered += flows(elements.element_type == "impedance")
    offered += injections(nodes[network.zero_injection[nodes]])
    return offered + voltages(network.references[problem.live[network.references]])
