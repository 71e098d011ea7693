"""``papers.estimate``, and the prepared network that serves many snapshots."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask
from papers.diagnosis.assembly import assemble, branch_table
from papers.diagnosis.columns import Columns, blank
from papers.diagnosis.directory import Directory
from papers.diagnosis.findings import Findings, findings_of
from papers.diagnosis.fitting import alike, fit_alone, fit_together, same_meters
from papers.diagnosis.methods import check_method
from papers.diagnosis.problem import Grid, Problem, pose
from papers.diagnosis.readings import SIDES, Readings, read
from papers.diagnosis.result import Estimate
from papers.errors import InputError, InputWarning, UnobservableError, unknown
from papers.estimators.result import Fit
from papers.grid.topology import from_pandapower

ZeroInjection = str | Iterable[int | str]


def estimate(
    net: Any,
    measurements: pd.DataFrame | None = None,
    method: str = "robust",
    *,
    zero_injection: ZeroInjection = "auto",
    alpha: float = 0.05,
) -> Estimate:
    """Estimate the state of the pandapower network ``net``, and flag the bad readings.

    ``measurements`` has the columns, units and signs of ``net.measurement``, which is the default.
    ``element`` and ``side`` may hold names, a ``std_dev`` of 0 makes a reading exact, and an
    optional ``time`` column divides the rows into snapshots. ``net`` is left as it is, and needs
    no solved power flow.

    ``method`` is ``robust``, ``wls``, ``lnr``, ``lav``, ``mixed``, ``lnet`` or ``row-sparse``.
    ``alpha`` is the false-alarm rate of the tests. See :func:`prepare` for ``zero_injection``.

    Raises :class:`InputError`, naming row and column, for a reading that makes no sense, and
    :class:`UnobservableError` if the readings do not determine every energised bus. A reading that
    is left out causes a warning. Lack of convergence raises nothing: see ``result.converged``.
    """
    check_method(method)
    return _warned(prepare(net, zero_injection)._estimate(measurements, method, alpha))


def prepare(net: Any, zero_injection: ZeroInjection = "auto") -> "PreparedNetwork":
    """Convert ``net`` once, to estimate many snapshots; later changes of ``net`` do not reach it.

    ``zero_injection`` says where the injection is exactly zero: at a list of buses, at ``"all"``
    buses with no load or source, or at ``"none"``. With ``"auto"``, such buses count only where the
    readings alone do not determine the state, and a warning names them.
    """
    return PreparedNetwork(net, zero_injection)


class PreparedNetwork:
    """A network converted by :func:`prepare`."""

    def __init__(self, net: Any, zero_injection: ZeroInjection) -> None:
        topology = from_pandapower(net)
        self._directories = {name: Directory(name, net[name]) for name in (*SIDES, "switch")}
        self._measurements = net.measurement.copy()
        self._branches = branch_table(topology, self._directories)
        nowhere = np.zeros(topology.network.n_buses, bool)
        self._grid = Grid(topology, self._directories["bus"].index, nowhere, nowhere)
        zero, spare = self._zero_injections(zero_injection)
        zero[topology.node[len(net.bus) :]] = True  # The star points.
        self._grid = replace(self._grid, zero=zero, spare=spare & ~zero)

    def estimate(
        self, measurements: pd.DataFrame | None = None, method: str = "robust", alpha: float = 0.05
    ) -> Estimate:
        """Do what :func:`papers.estimate` does."""
        return _warned(self._estimate(measurements, check_method(method), alpha))

    def _estimate(self, measurements: pd.DataFrame | None, method: str, alpha: float) -> Estimate:
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise InputError(f"alpha is {alpha!r}, but it must lie between 0 and 1")
        given = self._measurements if measurements is None else measurements
        readings, table, notes = read(given, self._grid.topology, self._directories)
        times, snapshots = _snapshots(Columns(given))
        if times is not None:
            table["time"] = given["time"].array
        run = _Run(self._grid, given.index, times, alpha, notes)
        if method == "row-sparse" and len(snapshots) > 1:
            found = run.together(same_meters(readings, table["name"], snapshots), snapshots)
        else:
            found = list(run.one_by_one(readings, snapshots, method))
        buses = self._directories["bus"]
        return assemble(
            method, buses, self._branches, table, given.index, times, snapshots, found, notes
        )

    def _zero_injections(self, choice: ZeroInjection) -> tuple[Mask, Mask]:
        topology = self._grid.topology
        zero, spare = np.zeros((2, topology.network.n_buses), bool)
        if isinstance(choice, str) or not isinstance(choice, Iterable):
            if choice not in ("auto", "all", "none"):
                raise InputError(unknown("zero_injection", choice, ["auto", "all", "none"]))
            if choice == "auto":
                spare = np.bincount(topology.node, topology.may_inject) == 0
            return zero | (choice == "all") & topology.network.zero_injection, spare
        try:
            buses = np.array([self._directories["bus"].position(bus) for bus in choice], np.intp)
        except InputError as error:
            raise InputError(f"zero_injection: {error}") from None
        zero[topology.node[buses]] = True
        partners = np.setdiff1d(np.flatnonzero(zero[topology.node] & topology.injecting), buses)
        if len(partners):
            raise InputError(
                f"zero_injection: a closed switch joins one of these buses to bus "
                f"{self._grid.buses[partners[0]]}, which has a load or source"
            )
        return zero, spare


@dataclass(eq=False)
class _Run:
    """The steps that every snapshot of one call goes through."""

    grid: Grid
    labels: pd.Index
    times: pd.Index | None
    alpha: float
    notes: list[str]

    def one_by_one(
        self, readings: Readings, snapshots: list[Indices], method: str
    ) -> Iterator[Findings]:
        for place, rows in enumerate(snapshots):
            own, labels = readings[rows], self.labels[rows]
            problem = self._pose(place, own, labels)
            yield self._findings(own, labels, problem, fit_alone(problem, method, self.alpha))

    def together(
        self, padded: list[tuple[Readings, Indices]], snapshots: list[Indices]
    ) -> list[Findings]:
        labels = []
        for (readings, own), rows in zip(padded, snapshots, strict=True):
            source = np.zeros(len(readings.y), np.intp)
            source[own] = rows
            labels.append(self.labels[source])
        problems = [self._pose(k, readings, labels[k]) for k, (readings, _) in enumerate(padded)]
        found = {}
        for group in alike(problems):
            for k, fit in zip(group, fit_together([problems[k] for k in group]), strict=True):
                readings, own = padded[k]
                found[k] = self._findings(readings, labels[k], problems[k], fit).only(own)
        return [found[k] for k in range(len(problems))]

    def _pose(self, place: int, readings: Readings, labels: pd.Index) -> Problem:
        try:
            problem = pose(self.grid, readings, labels)
        except UnobservableError as error:
            if self.times is None:
                raise
            raise UnobservableError(f"at time {self.times[place]} {error}", error.buses) from None
        self.notes += problem.notes
        return problem

    def _findings(
        self, readings: Readings, labels: pd.Index, problem: Problem, fit: Fit
    ) -> Findings:
        return findings_of(self.grid.topology, readings, labels, problem, fit, self.alpha)


def _snapshots(columns: Columns) -> tuple[pd.Index | None, list[Indices]]:
    """Return the times, in order where they have one, and the rows at each."""
    if "time" not in columns.table:
        return None, [np.arange(len(columns.table))]
    stamps = columns.table["time"]
    codes, times = pd.factorize(stamps)
    empty = np.array([*(blank(time) for time in times), True])[codes]
    if empty.all():
        return None, [np.arange(len(stamps))]
    columns.refuse(empty, "time", lambda _: "it is empty, but other rows have a time")
    # Text stays in the order of the table, since "t10" would sort before "t2".
    if pd.api.types.infer_dtype(times) not in ("string", "mixed", "mixed-integer"):
        codes, times = pd.factorize(stamps, sort=True)
    order = np.argsort(codes, kind="stable")
    return pd.Index(times, name="time"), np.split(order, np.cumsum(np.bincount(codes))[:-1])


def _warned(result: Estimate) -> Estimate:
    for note in result.warnings:
        warnings.warn(note, InputWarning, stacklevel=3)
    return result
