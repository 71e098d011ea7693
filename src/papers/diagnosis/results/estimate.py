"""What ``papers.estimate`` returns."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from papers.errors import InputError, listed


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
        in ``res_bus``, and the standard deviations ``vm_std_pu`` and ``va_std_degree``. A bus that
        is not energised has NaN.
    branches : DataFrame
        Power (MW, MVAr) and current (kA) into both ends of each branch. A transformer's from end is
        its hv side; a three-winding transformer has one row, with a from end only, for each
        ``side``.
    measurements : DataFrame
        By the index of the readings: their columns; ``estimate``, ``residual`` and
        ``estimated_error``, in the reading's unit; ``normalized_residual`` (its size) and
        ``innovation_index``; ``bad``, ``critical`` and ``used``; and ``group`` (k for the members
        of ``ambiguous[k - 1]``, else 0).
    snapshots : DataFrame
        One row a snapshot: convergence, the objective, and the chi-square test of the readings
        kept.
    ambiguous : tuple of tuples of row labels
        Groups of readings that hold a gross error which the data cannot place.
    warnings : tuple of str
        What was left out or assumed.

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
        failed = self.snapshots["message"][~self.snapshots["converged"]]
        lines = [f"at time {time}: {text}" if self.times else text for time, text in failed.items()]
        more = [f"and so in {len(lines) - 3} more snapshots"] if len(lines) > 3 else []
        return "\n".join(lines[:3] + more)

    @property
    def times(self) -> list[Any]:
        """The times of the snapshots; empty if the readings have none."""
        return self.snapshots.index.tolist() if self.snapshots.index.name == "time" else []

    def at(self, time: Any) -> "Estimate":
        """Return the result of one snapshot.

        Parameters
        ----------
        time : hashable
            One of ``times``.

        Returns
        -------
        Estimate
            Its tables have no ``time``.
        """
        place = self.snapshots.index.get_indexer([time])[0] if self.times else -1
        if place < 0:
            raise InputError(
                f"no snapshot has the time {time!r}; the times are [{listed(self.times)}]"
            )
        time = self.snapshots.index[place]
        readings = self.measurements[self.measurements["time"] == time].drop(columns="time")
        groups = sorted(set(readings["group"]) - {0})
        numbers = {old: new for new, old in enumerate([0, *groups])}
        return replace(
            self,
            buses=self.buses.xs(time, level="time"),
            branches=self.branches.xs(time, level="time"),
            measurements=readings.assign(group=readings["group"].map(numbers)),
            snapshots=self.snapshots.iloc[[place]].reset_index(drop=True),
            ambiguous=tuple(self.ambiguous[group - 1] for group in groups),
        )

    def summary(self) -> str:
        """Put the result into words.

        Returns
        -------
        str
            A few lines of plain text.
        """
        readings, count = self.measurements, len(self.snapshots)
        size = f"{len(self.buses) // count:,} buses, {readings['used'].sum():,} readings used"
        size += f" in {count:,} snapshots" if count > 1 else ""
        state = "converged" if self.converged else "DID NOT CONVERGE"
        lines = [f"{self.method}: {state}; {size}", *self.message.splitlines(), self._verdict()]
        for column, title in (
            ("bad", "bad readings"),
            ("critical", "critical (unchecked) readings"),
        ):
            rows = readings.index[readings[column]]
            lines.append(
                f"{title}: {len(rows):,}" + (f" (rows {listed(rows)})" if len(rows) else "")
            )
        lines += [f"cannot tell which is bad: rows {listed(group)}" for group in self.ambiguous[:5]]
        if len(self.ambiguous) > 5:
            lines.append(f"and {len(self.ambiguous) - 5:,} more such groups")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def _verdict(self) -> str:
        test, title = self.snapshots, "chi-square test of the readings kept"
        if len(test) > 1:
            return f"{title}: passed in {test['chi_square_passed'].sum():,} of {len(test):,}"
        only = test.iloc[0]
        if not only["converged"]:
            return f"{title}: not made"
        if not only["degrees_of_freedom"]:
            return f"{title}: impossible, since no reading is redundant"
        return (
            f"{title}: {'passed' if only['chi_square_passed'] else 'FAILED'} "
            f"(J = {only['chi_square']:,.1f}, limit {only['chi_square_limit']:,.1f})"
        )


def first_snapshot(result: Estimate) -> Estimate:
    return result.at(result.times[0]) if result.times else result
