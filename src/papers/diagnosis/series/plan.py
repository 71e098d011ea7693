"""What all snapshots of one call share, and how the series is divided."""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np

from papers.arrays import Indices
from papers.diagnosis.diagnosing import margins_among
from papers.diagnosis.inputs.meter_list import MeterList
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.persistence.records import LEAST_SNAPSHOTS
from papers.diagnosis.stacked.layouts import Layouts
from papers.errors import InputError, unknown
from papers.estimators.methods import Method, method_named
from papers.grid import Kind
from papers.lanes import LANES
from papers.lazy import cached_property

IF_UNOBSERVABLE = ["raise", "skip", "fill"]
# The most snapshots that are pooled.
PERIOD = 500
# The most that a method joins: in snapshots, and in readings.
JOINED_SNAPSHOTS, JOINED_READINGS = 100, 1_000_000
# The size of a chunk: if its snapshots are stacked, and if they are estimated one by one.
STACKED_SNAPSHOTS, STACKED_READINGS = 96, 110_000
SINGLE_SNAPSHOTS, SINGLE_READINGS = 8, 20_000
# A smaller series is not worth loading, or compiling, the kernels of a stack.
LEAST_STACKED_READINGS = 8_000


@dataclass(frozen=True)
class Options:
    method: Method
    alpha: float
    unobservable: str
    trust_network: bool
    independent: bool

    @classmethod
    def checked(
        cls, method: str, alpha: float, unobservable: str, trust_network: bool, independent: bool
    ) -> "Options":
        chosen = method_named(method)
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise InputError(f"alpha is {alpha!r}, but it must lie between 0 and 1")
        if not (isinstance(unobservable, str) and unobservable in IF_UNOBSERVABLE):
            raise InputError(unknown("unobservable", unobservable, IF_UNOBSERVABLE))
        for name, choice in (("trust_network", trust_network), ("independent", independent)):
            if choice not in (True, False):
                raise InputError(f"{name} is {choice!r}, but it must be True or False")
        return cls(chosen, alpha, unobservable, bool(trust_network), bool(independent))


@dataclass(frozen=True, eq=False)
class Plan:
    known: Layouts
    """What earlier calls have worked out for the network."""
    meters: MeterList
    options: Options
    snapshots: int
    readings: int

    @property
    def converted(self) -> ConvertedNetwork:
        return self.known.converted

    @property
    def names_causes(self) -> bool:
        return self.options.method.names_causes and not self.options.trust_network

    @property
    def pools(self) -> bool:
        return (
            self.names_causes and not self.options.independent and self.snapshots >= LEAST_SNAPSHOTS
        )

    @property
    def joins(self) -> bool:
        return self.options.method.joins_snapshots and not self.options.independent

    @property
    def margins(self) -> dict[str, float]:
        return margins_among(self.snapshots) if self.pools else {}

    @property
    def stackable(self) -> bool:
        return self.options.method.stacks and not (self.meters.kind >= Kind.I).any()

    @cached_property
    def layouts(self) -> Layouts | None:
        """None if every snapshot is to be estimated on its own."""
        worth_it = self.snapshots >= LEAST_SNAPSHOTS and self.readings >= LEAST_STACKED_READINGS
        return self.known if worth_it and self.stackable else None

    def periods(self, size: int | None = None) -> list[Indices]:
        """Return for each period the edges of its chunks, which have at most this ``size``.

        The periods depend on nothing but the series.
        """
        each = max(self.readings // self.snapshots, 1)
        if self.joins:
            most = int(np.clip(JOINED_READINGS // each, LEAST_SNAPSHOTS, JOINED_SNAPSHOTS))
            return [np.array(ends) for ends in _even_parts(self.snapshots, most)]
        if self.layouts:
            usual = int(
                np.clip(STACKED_READINGS // each // LANES * LANES, LANES, STACKED_SNAPSHOTS)
            )
        else:
            usual = int(np.clip(SINGLE_READINGS // each, 1, SINGLE_SNAPSHOTS))
        parts = _even_parts(self.snapshots, PERIOD) if self.pools else [(0, self.snapshots)]
        return [np.append(np.arange(*ends, size or usual), ends[1]) for ends in parts]


def _even_parts(count: int, most: int) -> list[tuple[int, int]]:
    parts = -(-count // most)
    return list(pairwise(count * k // parts for k in range(parts + 1)))
