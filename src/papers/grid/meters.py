"""Which quantities are measured, and where."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Code, Indices, Mask
from papers.errors import InputError
from papers.grid.network import Network


class Kind(Code):
    """Voltage magnitude and angle, active and reactive power, current magnitude and angle.

    ``PHI`` is the angle by which the current lags its own bus's voltage, and ``PF`` is
    :math:`|\\cos|` of it, the power factor.
    """

    V = 0
    VA = 1
    P = 2
    Q = 3
    I = 4  # noqa: E741
    IA = 5
    PHI = 6
    PF = 7


class Place(Code):
    BUS = 0
    FROM = 1
    TO = 2


End = Literal["from", "to"]
_LETTERS = ("V", "A", "P", "Q", "I", "IA", "PHI", "PF")
_LABEL = re.compile(r"(IA|PHI|PF|[VAPQI])([^-#]+)(?:-([^-#]+)(?:#([1-9]\d*))?)?")


@dataclass(frozen=True, eq=False)
class Meters:
    """A list of meters; ``index`` is a bus or a branch, as ``place`` says. ``+`` joins two lists.

    Power and current count as positive into the network at a bus, and into the branch at its end.
    """

    kind: Indices
    place: Indices
    index: Indices

    def __len__(self) -> int:
        return len(self.kind)

    def __add__(self, other: "Meters") -> "Meters":
        return Meters(
            np.concatenate([self.kind, other.kind]),
            np.concatenate([self.place, other.place]),
            np.concatenate([self.index, other.index]),
        )

    def __getitem__(self, chosen: Any) -> "Meters":
        return Meters(*(np.atleast_1d(a[chosen]) for a in (self.kind, self.place, self.index)))

    def reading(self, kind: Kind) -> "Meters":
        """Return meters of this ``kind`` at the same places."""
        return Meters(np.full(len(self), kind, np.intp), self.place, self.index)

    def as_powers(self) -> "Meters":
        """Return meters of every P, and then of every Q, at the same places."""
        return self.reading(Kind.P) + self.reading(Kind.Q)

    def at_same_end(self, others: "Meters", among: Mask) -> Indices:
        """For each of ``others``, return a meter ``among`` these at its place, or else -1."""
        mine, theirs = (len(Place) * each.index + each.place for each in (self, others))
        found = np.full(max(mine.max(initial=0), theirs.max(initial=0)) + 1, -1)
        found[mine[among]] = np.flatnonzero(among)
        return found[theirs]

    def buses(self, network: Network) -> Indices:
        """Return the bus at which each meter sits."""
        sizes = np.array([network.n_buses, network.n_branches, network.n_branches])
        outside = (self.index < 0) | (self.index >= sizes[self.place])
        if outside.any():
            first = outside.argmax()
            what = "bus" if self.place[first] == Place.BUS else "branch"
            raise InputError(f"meter {first} is on {what} {self.index[first]}, which is not there")
        sites = np.concatenate([np.arange(network.n_buses), network.from_bus, network.to_bus])
        return sites[(np.cumsum(sizes) - sizes)[self.place] + self.index]

    def labels(self, network: Network) -> list[str]:
        """Return names like ``P3``, or ``Q2-1`` for the flow that leaves bus 2 towards bus 1."""
        labels = []
        for kind, place, index, bus in zip(
            self.kind, self.place, self.index, self.buses(network), strict=True
        ):
            label = _LETTERS[kind] + network.names[bus]
            if place != Place.BUS:
                far = network.from_bus[index] + network.to_bus[index] - bus
                circuit = np.searchsorted(network.branches_between(bus, far), index) + 1
                label += f"-{network.names[far]}" + (f"#{circuit}" if circuit > 1 else "")
            labels.append(label)
        return labels


def voltages(buses: ArrayLike) -> Meters:
    """Meter the voltage magnitude at ``buses``."""
    return _each([Kind.V], Place.BUS, buses)


def angles(buses: ArrayLike) -> Meters:
    """Meter the voltage angle at ``buses``."""
    return _each([Kind.VA], Place.BUS, buses)


def injections(buses: ArrayLike, kinds: str = "pq") -> Meters:
    """Meter the power injected at ``buses``: every P, then every Q."""
    return _each(_powers(kinds), Place.BUS, buses)


def flows(branches: ArrayLike, end: End = "from", kinds: str = "pq") -> Meters:
    """Meter the power into one end of ``branches``: every P, then every Q."""
    return _each(_powers(kinds), _end(end), branches)


def currents(branches: ArrayLike, end: End = "from") -> Meters:
    """Meter the current into one end of ``branches``: every magnitude, then every angle."""
    return _each([Kind.I, Kind.IA], _end(end), branches)


def full_metering(network: Network) -> Meters:
    """Meter V, P and Q at every bus, and P and Q at both ends of every branch."""
    buses, branches = np.arange(network.n_buses), np.arange(network.n_branches)
    return voltages(buses) + injections(buses) + flows(branches, "from") + flows(branches, "to")


def meters_named(network: Network, labels: Iterable[str]) -> Meters:
    """Return the meters that :meth:`Meters.labels` spells as ``labels``."""
    rows = [_parse(network, label) for label in labels]
    return Meters(*np.array(rows, np.intp).reshape(-1, 3).T.copy())


def _parse(network: Network, label: str) -> tuple[int, int, int]:
    match = _LABEL.fullmatch(label)
    if not match or (match[3] and match[1] in "VA"):
        raise InputError(f"{label!r} is no meter label; write them like V1, P3 or Q1-2")
    for name in filter(None, (match[2], match[3])):
        if name not in network.names:
            raise InputError(f"meter {label!r}: the network has no bus {name}")
    kind, bus = _LETTERS.index(match[1]), network.names.index(match[2])
    if not match[3]:
        return kind, Place.BUS, bus
    circuits = network.branches_between(bus, network.names.index(match[3]))
    circuit = int(match[4] or 1)
    if circuit > len(circuits):
        raise InputError(f"meter {label!r}: the network has no such branch")
    branch = circuits[circuit - 1]
    return kind, Place.FROM if network.from_bus[branch] == bus else Place.TO, branch


def _each(kinds: list[Kind], place: Place, where: ArrayLike) -> Meters:
    index = np.asarray(where, np.intp).ravel()
    kind = np.repeat(np.array(kinds, np.intp), len(index))
    return Meters(kind, np.full(len(kind), place, np.intp), np.tile(index, len(kinds)))


def _powers(kinds: str) -> list[Kind]:
    if kinds not in ("p", "q", "pq"):
        raise InputError(f"kinds is {kinds!r}, but it must be 'p', 'q' or 'pq'")
    return [Kind[letter] for letter in kinds.upper()]


def _end(end: str) -> Place:
    if end not in ("from", "to"):
        raise InputError(f"end is {end!r}, but it must be 'from' or 'to'")
    return Place[end.upper()]
