"""Say for many snapshots at once where no kind of cause has anything to propose.

Each test is the one with which that kind's ``propose`` begins, or a wider one.
"""

from typing import Any

import numpy as np

from papers.arrays import Mask, Vector
from papers.diagnosis.hypotheses import clocks, couplers, noise, transfers, units
from papers.diagnosis.hypotheses.evidence import MOST_SITES, Evidence, dark_readings, idle_costs
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.hypotheses.screen import softened
from papers.diagnosis.hypotheses.status import LEAST_CLEARED
from papers.diagnosis.solution import Solution
from papers.diagnosis.stacked.layouts import Layout
from papers.solvers.least_squares import weights_of


def raised(
    layout: Layout, premises: Premises, found: Solution, prices: Vector
) -> tuple[Mask, list[list[int]]]:
    """Mark the snapshots that need the whole search, and list the links to examine in each."""
    readings, topology = premises.readings, premises.converted.topology
    sigma, count = softened(found, prices[:, None]), len(readings.vertex)
    factor = layout.fitter.factor(found.fit.x, weights_of(sigma))
    sizes: Any = np.where(sigma < np.inf, sigma, 0)
    pulls = factor.pulls(found.fit.residual, sizes, layout.screen.signs)
    alarmed = ~factor.sound | units.wrecked(found, layout.cells)
    alarmed |= noise.strained(found, layout.cells).any(axis=1)
    alarmed |= clocks.any_suspect(readings, found, pulls, prices)
    alarmed |= (dark_readings(readings) & (sigma[:, :count] < np.inf)).any(axis=1)
    alarmed |= idle_costs(premises, found, prices[:, None]).sum(axis=1) >= prices
    if not topology.closed_links.all():
        near = transfers.suspects_at_links(topology, readings, found.fit.bad[:, :count])
        alarmed |= (near[:, ~topology.closed_links] >= transfers.LEAST_SUSPECTS).any(axis=1)
    return alarmed, layout.screen.suspects(found, pulls, layout.slopes, MOST_SITES)


def at_sites(evidence: Evidence) -> bool:
    """Say whether a link that was examined is worth a proposal, a hunch or a split."""
    crowded = any(len(site.cleared) >= LEAST_CLEARED for site in evidence.examined)
    coupled = len(evidence.stored.topology.wiring.coupled)
    return bool(crowded or evidence.sites or (coupled and couplers.troubled_ends(evidence)))
