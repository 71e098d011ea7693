"""What every kind of cause has in common.

A kind is a function from :class:`Evidence` to proposals. All costs are minus twice the log of a
probability, so they add to J.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from papers.arrays import Indices, Vector
from papers.diagnosis.findings import Finding
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.grid.topology import Topology

# The share of snapshots that are expected to have a cause of any one kind. A wrong status or
# tap step is so many times more common.
CHANCE_OF_KIND, EVERYDAY = 0.05, 4
# Where a cause and one bad meter explain the same, the meter is named first by this margin.
TIE_BREAK = 3.0
# With so many readings, every refit shows in the time.
MANY_READINGS = 10_000
# The gain of a proposal that only a refit can judge.
UNKNOWN = np.inf

# Some rows, and by how much a change moves them while the state stays.
Push = tuple[Indices, Vector]


@dataclass(frozen=True, eq=False)
class Premises:
    """The network and the readings of one snapshot, as given or as corrected."""

    converted: ConvertedNetwork
    readings: Readings

    def with_topology(self, topology: Topology) -> "Premises":
        return Premises(self.converted.with_topology(topology), self.readings.on(topology))

    def corrected(self, causes: Iterable["Cause"]) -> "Premises":
        premises = self
        for cause in causes:
            premises = cause.applied(premises)
        return premises


@dataclass(frozen=True, eq=False)
class Cause(ABC):
    key: tuple[Hashable, ...]
    """Its place. A cause replaces another with the same key."""
    price: float
    """The cost of assuming it."""
    finding: Finding
    doubts: tuple[Push, ...] = field(default=(), kw_only=True)
    """For each parameter that is estimated, the effect of one standard deviation."""

    @abstractmethod
    def applied(self, premises: Premises) -> Premises:
        """Return the ``premises`` with this cause put right."""


class Proposal(NamedTuple):
    causes: tuple[Cause, ...]
    gain: float
    """By how much the misfit is expected to fall, before the causes' prices."""
    clears: Indices = np.zeros(0, np.intp)
    """The flagged readings that it could clear, as far as is known."""
    push: Push | None = None
    """Its effect on the readings, from which that on the state follows."""


def price_of(share: float, candidates: int) -> float:
    """Price one of so many ``candidates``, whose form has this ``share`` of a kind."""
    return float(-2 * np.log(CHANCE_OF_KIND * share / candidates))


def price_of_size(size: float, std: float, typical: float) -> float:
    """Return the price of a parameter that has to be tuned to within ``std`` of this ``size``.

    Its prior is a Cauchy law of the ``typical`` size.
    """
    density = typical / (np.pi * (typical**2 + size**2))
    return float(max(-2 * np.log(density * np.sqrt(2 * np.pi) * std), 0))
