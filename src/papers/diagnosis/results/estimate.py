"""What ``papers.estimate`` returns."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from papers.diagnosis.findings import Finding
from papers.diagnosis.results.causes import CORRECTED, Causes, Episode, cause_table
from papers.diagnosis.results.flagged import flagged_readings
from papers.diagnosis.results.gaps import Gaps
from papers.diagnosis.results.overview import Overview, failure_message
from papers.errors import InputError, listed
from papers.files.time_error import TimeError
from papers.files.times import read_times
from papers.lazy import cached_property

PLACE_COLUMNS = ["measurement_type", "element_type", "element", "side"]
METER_COLUMNS = [*PLACE_COLUMNS, "bus"]
FORECAST_COLUMNS = ["name", *PLACE_COLUMNS, "value", "std_dev"]


def empty_table(columns: list[str]) -> pd.DataFrame:
    return _empty_table(*columns).copy()


@cache
def _empty_table(*columns: str) -> pd.DataFrame:
    return pd.DataFrame(np.empty((0, len(columns)), object), columns=list(columns))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The state of a network and a verdict on each reading, in pandapower's units and signs.

    If the readings have a ``time`` column, it is the outer index of ``buses`` and ``branches``,
    and :meth:`at` picks one snapshot.

    Attributes
    ----------
    method : str
        The name of the method.
    buses : DataFrame
        By the index of ``net.bus``: ``name``, ``vm_pu``, ``va_degree``, ``p_mw`` and ``q_mvar`` as
        in ``res_bus``, and the standard deviations ``vm_std_pu`` and ``va_std_degree``. What is
        not estimated is NaN. ``observable`` is true where the readings determine the voltage, and
        ``status`` says more: ``"observable"``, ``"magnitude only"``, ``"not unique"``,
        ``"filled"``, ``"unobservable"`` or ``"not energised"``. ``zero_injection`` marks the
        buses held at zero.
    branches : DataFrame
        Power (MW, MVAr) and current (kA) into both ends of each branch. A transformer's from end is
        its hv side; a three-winding transformer has one row, with a from end only, for each
        ``side``. ``direction_in_doubt`` is ``"p"``, ``"q"`` or ``"pq"`` if that power may run the
        other way, and else empty.
    measurements : DataFrame
        By the index of the readings: their columns; ``estimate``, ``residual`` and
        ``estimated_error``, in the reading's unit; ``normalized_residual`` (its size) and
        ``innovation_index``; ``bad``, ``critical`` and ``used``; ``group`` (k for the members
        of ``ambiguous[k - 1]``, else 0); and for flagged readings ``factor``, ``rivals`` and
        ``clustered``.
    snapshots : DataFrame
        One row a snapshot: convergence, the objective, and the chi-square test of the readings
        kept.
    ambiguous : tuple of tuples of row labels
        Groups of readings that hold a gross error which the data cannot place.
    warnings : tuple of str
        What was left out or assumed.
    pseudo_measurements : DataFrame
        The forecasts that ``unobservable="fill"`` added, as readings.
    meters_to_add : DataFrame
        What would make the network observable, as in :class:`Observability`.
    findings : tuple
        What ``causes`` is made from. Read that table instead.

    Examples
    --------
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> result = papers.estimate(net, papers.simulate_readings(net, snapshots=2))
    >>> result.times, len(result.buses), len(result.at(1).buses)
    ([0, 1], 18, 9)
    >>> result.at(1).summary().splitlines()[0]
    'robust: converged; 9 buses, 63 readings used'
    """

    method: str
    buses: pd.DataFrame
    branches: pd.DataFrame
    measurements: pd.DataFrame
    snapshots: pd.DataFrame
    ambiguous: tuple[tuple[Hashable, ...], ...]
    warnings: tuple[str, ...]
    pseudo_measurements: pd.DataFrame
    meters_to_add: pd.DataFrame
    findings: tuple[tuple[int, Finding], ...]

    @property
    def causes(self) -> pd.DataFrame:
        """What is wrong, one cause a row: the corrections, then the meters, most probable first.

        ``kind`` is ``"status"``, ``"tap"``, ``"impedance"``, ``"clock"``, ``"unit"``, ``"sign"``,
        ``"noise"``, ``"injection"`` or ``"meter"``, and ``description`` puts the row into words.
        The manual's page on causes gives the other columns. It is empty if all is well.
        """
        return self._causes

    @property
    def converged(self) -> bool:
        """Whether every snapshot converged."""
        return bool(self.snapshots["converged"].all())

    @property
    def objective(self) -> float:
        """The weighted sum of squared residuals over the readings kept."""
        return float(self.snapshots["objective"].sum())

    @property
    def chi_square_passed(self) -> bool:
        """Whether the readings kept pass the chi-square test in every snapshot."""
        return bool(self.snapshots["chi_square_passed"].all())

    @property
    def message(self) -> str:
        """Why there is no convergence, with the worst readings; empty after convergence."""
        return failure_message(self.snapshots)

    @property
    def times(self) -> list[Any]:
        """The times of the snapshots; empty if the readings have none."""
        return [] if self._times is None else self._times.tolist()

    def at(self, time: Any) -> "Estimate":
        """Return the result of one snapshot.

        Parameters
        ----------
        time : hashable
            One of ``times``, which may be written as in a table of readings.

        Returns
        -------
        Estimate
            Its tables have no ``time``.
        """
        times = self._times
        if isinstance(time, str) and times is not None and not isinstance(times[0], str):
            with suppress(TimeError):
                time = read_times([time], None)[time]
        place = -1 if times is None else times.get_indexer([time])[0]
        if place < 0:
            raise InputError(
                f"no snapshot has the time {time!r}; the times are [{listed(self.times)}]"
            )
        time = self.snapshots.index[place]
        readings = self.measurements[self.measurements["time"] == time].drop(columns="time")
        groups = sorted(set(readings["group"]) - {0})
        numbers = {old: new for new, old in enumerate([0, *groups])}
        buses, branches = (table.xs(time, level="time") for table in (self.buses, self.branches))
        findings = tuple((0, finding) for at, finding in self.findings if at == place)
        notes = [
            n
            for n in self.warnings
            if n not in self._open_questions and not n.startswith(CORRECTED)
        ]
        notes += Causes().add(findings).warnings(None)
        return replace(
            self,
            buses=buses,
            branches=branches,
            warnings=(*notes, *Gaps().add(buses, branches, pd.RangeIndex(1)).warnings()),
            measurements=readings.assign(group=readings["group"].map(numbers)),
            snapshots=self.snapshots.iloc[[place]].reset_index(drop=True),
            ambiguous=tuple(self.ambiguous[group - 1] for group in groups),
            pseudo_measurements=_at(self.pseudo_measurements, time),
            meters_to_add=_at(self.meters_to_add, time),
            findings=findings,
        )

    def summary(self) -> str:
        """Put the result into words.

        Returns
        -------
        str
            A few lines of plain text.
        """
        return Overview(self.method, self._times).add(self).summary()

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _times(self) -> pd.Index | None:
        return self.snapshots.index if self.snapshots.index.name == "time" else None

    @cached_property
    def _episodes(self) -> list[Episode]:
        flagged = [pair for pair in flagged_readings(self.measurements, self._times) if pair[1].bad]
        return Causes().add([*self.findings, *flagged]).episodes()

    @cached_property
    def _causes(self) -> pd.DataFrame:
        return cause_table(self._episodes, self._times)

    @cached_property
    def _open_questions(self) -> list[str]:
        return Gaps().add(self.buses, self.branches, self.snapshots.index).warnings()


def _at(table: pd.DataFrame, time: Any) -> pd.DataFrame:
    if "time" not in table:
        return table
    return table[table["time"] == time].drop(columns="time").reset_index(drop=True)


def first_snapshot(result: Estimate) -> Estimate:
    return result.at(result.times[0]) if result.times else result
