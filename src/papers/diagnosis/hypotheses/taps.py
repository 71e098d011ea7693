"""A tap changer in another position, or another ratio or shift where the network has none."""

from collections.abc import Iterator

import numpy as np

from papers.arrays import Vector
from papers.diagnosis.findings import OPEN_STEP
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import EVERYDAY, Proposal, price_of, price_of_size
from papers.diagnosis.hypotheses.sections import Parameters, branch_finding, closed_sites
from papers.diagnosis.hypotheses.site import Match, Site
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.grid.elements import Section
from papers.grid.taps import TapChanger

TRANSFORMERS = ("trafo", "trafo3w")
# The typical error: in steps, in the log of a ratio, and in radians.
STEPS, RATIO, SHIFT = 2.0, 0.025, 0.03
# The share of the kind for each form other than a whole number of steps.
OTHER = 0.05
# A position beyond tap_min or tap_max is this many times less probable.
BEYOND_LIMITS = 50
# No transformer is off by more than this many typical errors of its ratio or shift.
LARGEST = 20


def propose(evidence: Evidence) -> Iterator[Proposal]:
    stored = evidence.stored
    elements = stored.topology.elements
    for site in closed_sites(evidence, TRANSFORMERS):
        table, element = str(elements.element_type[site.branch]), elements.element[site.branch]
        windings = np.flatnonzero((elements.element_type == table) & (elements.element == element))
        count = max(sum(len(stored.lookups[name].index) for name in TRANSFORMERS), 10)
        own, moves = windings.tolist().index(site.branch), np.zeros(2, bool)
        for changer in stored.taps.of(table, int(element)):
            effect = np.ptp([changer.sections.ratio[own], changer.sections.shift[own]], axis=1) > 0
            if effect.any():
                moves |= effect
                yield from _positions(stored, site, changer, windings.tolist(), count)
        for shifts in np.flatnonzero(~moves).astype(bool).tolist():
            yield from _without_changer(stored, site, shifts, count)


def _positions(
    stored: ConvertedNetwork, site: Site, changer: TapChanger, windings: list[int], count: int
) -> Iterator[Proposal]:
    """Propose the best position, and the whole steps on either side of it."""
    own = windings.index(site.branch)
    # A large error must not take many steps of the fit.
    unit = max(STEPS, len(changer.positions) / 25)
    best = site.fit_ratio(lambda x: changer.section(own, changer.stored + unit * x[0]).admittance)
    free, std = changer.stored + unit * best.parameters[0], unit * np.sqrt(best.covariance[0, 0])
    if not changer.positions[0] - 1 < free < changer.positions[-1] + 1:
        return
    steps = changer.positions[np.argsort(np.abs(changer.positions - free))[:2]]
    for position in [free, *steps[steps != changer.stored]]:
        whole, size = position != free, position - changer.stored
        sections = {branch: changer.section(k, position) for k, branch in enumerate(windings)}
        match = _at(site, sections[site.branch]) if whole else best
        width = np.hypot(1 / np.sqrt(2 * np.pi), std) if whole else std
        price = price_of(EVERYDAY if whole else OTHER, count) + price_of_size(size, width, STEPS)
        if position < changer.limits[0] or position > changer.limits[1]:
            price += 2 * np.log(BEYOND_LIMITS)
        values = changer.stored, float(position), float(std)
        fields = {"quantity": changer.column, "exact": bool(whole), "unrounded": float(free)}
        finding = branch_finding(stored, site.branch, "tap", *values, **fields)
        doubts = best.doubts if std > OPEN_STEP or not whole else ()
        cause = Parameters(("branch", site.branch), price, finding, sections, doubts=doubts)
        yield site.proposal(cause, match)


def _at(site: Site, section: Section) -> Match:
    admittance = section.admittance
    return site.fit(admittance)


def _without_changer(
    stored: ConvertedNetwork, site: Site, shifts: bool, count: int
) -> Iterator[Proposal]:
    before = stored.topology.elements.section(site.branch)

    def section(theta: Vector) -> Section:
        if shifts:
            return before._replace(shift=before.shift + SHIFT * theta[0])
        return before._replace(ratio=before.ratio * np.exp(RATIO * theta[0]))

    best = site.fit_ratio(lambda theta: section(theta).admittance)
    size, std = best.parameters[0], np.sqrt(best.covariance[0, 0])
    if abs(size) > LARGEST:
        return
    if shifts:
        values = np.degrees([before.shift, before.shift + SHIFT * size, SHIFT * std])
    else:
        values = np.array([1, np.exp(RATIO * size), RATIO * std])
    quantity = "shift_degree" if shifts else "ratio"
    finding = branch_finding(stored, site.branch, "tap", *values.tolist(), quantity=quantity)
    price = price_of(OTHER, count) + price_of_size(size, std, 1)
    sections = {site.branch: section(best.parameters)}
    cause = Parameters(("branch", site.branch), price, finding, sections, doubts=best.doubts)
    yield site.proposal(cause, best)
