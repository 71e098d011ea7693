"""What a wrong tap and a wrong impedance share: a closed branch gets other parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from papers.diagnosis.findings import Finding
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import Cause, Premises
from papers.diagnosis.hypotheses.site import Site
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.grid.elements import Section
from papers.grid.topology import connect


@dataclass(frozen=True, eq=False)
class Parameters(Cause):
    sections: Mapping[int, Section]
    """By branch."""

    def applied(self, premises: Premises) -> Premises:
        topology = premises.converted.topology
        elements = topology.elements
        for branch, section in self.sections.items():
            elements = elements.with_section(branch, section)
        return premises.with_topology(connect(elements, topology.wiring))


def closed_sites(evidence: Evidence, tables: tuple[str, ...]) -> Iterator[Site]:
    """Yield the suspect branches of these ``tables`` that the network has closed."""
    topology = evidence.stored.topology
    for site in evidence.sites:
        branch = site.branch
        if site.linear and branch < topology.network.n_branches:
            closed = topology.wiring.touching[branch].all() and topology.connected[branch]
            if closed and topology.elements.element_type[branch] in tables:
                yield site


def branch_finding(
    stored: ConvertedNetwork, branch: int, kind: str, *values: Any, **fields: Any
) -> Finding:
    elements = stored.topology.elements
    table, element = str(elements.element_type[branch]), int(elements.element[branch])
    buses = stored.bus_labels(elements.ends[branch])
    return Finding(
        kind, table, element, *values, subject=stored.subject(table, element), buses=buses, **fields
    )
