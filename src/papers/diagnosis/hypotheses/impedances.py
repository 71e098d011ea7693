"""A branch whose reactance, resistance or charging is not the stored one."""

from collections.abc import Iterator

import numpy as np

from papers.arrays import Matrix, Vector
from papers.diagnosis.findings import Finding
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import Proposal, price_of, price_of_size
from papers.diagnosis.hypotheses.sections import Parameters, branch_finding, closed_sites
from papers.diagnosis.hypotheses.site import Site
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.grid.elements import Section

# The typical and the largest error, in the log of a factor.
TYPICAL, LARGEST = 0.4, 6.0
# A parameter is seldom off by more than this factor; beyond it, the odds fall as its square.
USUAL_FACTOR = 3.0
# About the least that a further parameter adds to the price.
LEAST_TUNING = 4.0
# Each form with its share of the kind, and what each of its parameters scales: x, r and charging.
FORMS = (
    (0.35, [[1, 0, 0]]),
    (0.15, [[0, 1, 0]]),
    (0.15, [[1, 1, 0]]),
    (0.15, [[1, 1, 1]]),  # A wrong length.
    (0.05, [[0, 0, 1]]),
    (0.1, [[1, 0, 0], [0, 1, 0]]),
    (0.05, [[1, 0, 0], [0, 1, 0], [0, 0, 1]]),  # A wrong type of line.
)


def propose(evidence: Evidence) -> Iterator[Proposal]:
    elements = evidence.stored.topology.elements
    count = len(elements.ratio)
    for site in closed_sites(evidence, ("line", "trafo", "trafo3w", "impedance")):
        before = elements.section(site.branch)
        charged = elements.element_type[site.branch] == "line" and before.leak.any()
        present = np.array([before.series.imag.any(), before.series.real.any(), charged])
        # Forms that differ only in what this branch lacks are one.
        shares: dict[tuple[tuple[int, ...], ...], float] = {}
        for share, form in FORMS:
            kept = tuple(tuple(row) for row in (np.array(form) * present).tolist() if any(row))
            shares[kept] = shares.get(kept, 0) + share
        for kept, share in shares.items():
            least_price = price_of(share, count) + LEAST_TUNING * (len(kept) - 1)
            if not kept or (evidence.focus is None and site.most_gain < least_price):
                continue
            if proposal := _fitted(evidence, site, np.array(kept), share):
                yield proposal


def _fitted(evidence: Evidence, site: Site, form: Matrix, share: float) -> Proposal | None:
    stored = evidence.stored
    before = stored.topology.elements.section(site.branch)

    reactance, resistance = 1j * before.series.imag, before.series.real

    def section(theta: Matrix) -> Section:
        x, r, charging = np.exp(TYPICAL * theta @ form).T[..., None]
        series = r * resistance + x * reactance
        return Section(series, charging * before.leak, before.ratio, before.shift)

    # Go on from the parameters in use, if an earlier fit has changed them.
    now = evidence.premises.converted.topology.elements.section(site.branch)
    parts = [
        np.abs([s.series[0].imag, s.series[0].real, s.leak[0]]) + 1e-300 for s in (now, before)
    ]
    start = form @ np.log(parts[0] / parts[1]) / form.sum(axis=1) / TYPICAL
    best = site.fit_tuned(lambda theta: section(theta).admittance, start)
    sizes, stds = TYPICAL * best.parameters, TYPICAL * np.sqrt(best.covariance.diagonal())
    if not np.abs(sizes).max() < LARGEST:
        return None
    price = price_of(share, stored.topology.network.n_branches)
    price += sum(price_of_size(*pair, TYPICAL) for pair in zip(sizes, stds, strict=True))
    price += 4 * max(np.abs(sizes).max() - np.log(USUAL_FACTOR), 0)
    finding = _finding(stored, site.branch, np.exp(sizes @ form), stds @ form)
    sections = {site.branch: section(best.parameters)}
    cause = Parameters(("branch", site.branch), price, finding, sections, doubts=best.doubts)
    return site.proposal(cause, best)


def _finding(stored: ConvertedNetwork, branch: int, factors: Vector, stds: Vector) -> Finding:
    """Report the first that has changed of x, r and charging; ohms are those at the to end."""
    topology = stored.topology
    elements = topology.elements
    base = elements.base_kv[elements.ends[branch, 1]] ** 2 / topology.network.base_mva
    ohms = elements.series[branch, 0] * base
    first, *others = np.flatnonzero(stds)
    before = float((ohms.imag, ohms.real, 1.0)[first])
    after = before * factors[first]
    names = ("reactance", "resistance", "charging")
    detail = "".join(f"; its {names[k]} is {factors[k]:.2g} times the network's" for k in others)
    if side := elements.side[branch]:
        detail += f"; this is the {side} winding"
    values = before, float(after), float(abs(after) * stds[first])
    quantity = ("x_ohm", "r_ohm", "c_factor")[first]
    return branch_finding(stored, branch, "impedance", *values, quantity=quantity, detail=detail)
