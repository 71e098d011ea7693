"""What one snapshot says about its flagged readings, and about loads that the network lacks."""

from collections.abc import Mapping, Sequence

import numpy as np

from papers.diagnosis.findings import SEPARATOR, Finding
from papers.diagnosis.hypotheses.factors import likely_factors
from papers.diagnosis.hypotheses.meters import in_clusters
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.solution import Solution
from papers.estimators.suspect_search import PLAUSIBLE_COST


def blame_columns(
    readings: Readings, found: Solution, rivals: Mapping[int, Sequence[str]]
) -> dict[str, np.ndarray]:
    """Return the columns ``factor``, ``rivals`` and ``clustered``, given the ``rivals`` by row.

    Of several snapshots on common meters, the rows are counted through all.
    """
    bad = found.fit.bad[..., : len(readings.vertex)]
    factor, texts = np.full(bad.shape, np.nan), np.empty(bad.shape, object)
    texts.fill("")
    if not bad.any():
        return {"factor": factor, "rivals": texts, "clustered": bad.copy()}
    rivals, flagged = dict(rivals), np.flatnonzero(bad)
    factors, odds = likely_factors(readings, found, np.unravel_index(flagged, bad.shape))
    factor.flat[flagged] = np.where(odds > 1, factors, np.nan)
    for row in flagged[(odds > 1) & (odds < np.exp(PLAUSIBLE_COST / 2))].tolist():
        rivals[row] = [*rivals.get(row, ()), "another error of this meter"]
    for row, titles in rivals.items():
        texts.flat[row] = SEPARATOR.join(titles)
    clustered = in_clusters(found.problem.topology, readings, bad)
    return {"factor": factor, "rivals": texts, "clustered": clustered}


def injection_findings(converted: ConvertedNetwork, found: Solution) -> list[Finding]:
    problem, findings = found.problem, []
    if not problem.unlisted:
        return []
    network, node = problem.topology.network, problem.topology.node
    meters = problem.grid_model.meters
    power = -(found.voltage * np.conj(network.ybus @ found.voltage)) * network.base_mva
    # The zeros come after the readings, with P before Q.
    released = np.flatnonzero(
        (problem.sigma > 0) & (np.arange(len(meters)) >= problem.shares.partial.size)
    )
    for site in problem.unlisted:
        buses = converted.bus_labels(np.flatnonzero(node == site))
        first = released[meters.index[released] == site][:1]
        std = float(np.sqrt(found.own.fitted_variance[first].sum())) * network.base_mva
        finding = Finding(
            *("injection", "bus", buses[0], 0.0, float(power[site].real), std),
            quantity="p_mw",
            detail=f" and {power[site].imag:.3g} MVAr, but the network has nothing connected there",
            subject=converted.subject("bus", buses[0]),
            buses=buses,
            rivals=(problem.unlisted_rival,) * bool(problem.unlisted_rival),
        )
        findings.append(finding)
    return findings
