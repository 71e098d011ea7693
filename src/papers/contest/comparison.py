"""The result of ``papers.compare``: every draw, and the table and figure that sum them up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from papers.contest.figure import ratios_figure
from papers.errors import InputError, unknown
from papers.lab.exhibits import flattened
from papers.lab.intervals import (
    Interval,
    mean_within,
    paired_ratio,
    proportion,
    ratio_of_means,
    ratio_of_medians,
    ratio_of_worst_tenths,
)
from papers.lazy import cached_property

if TYPE_CHECKING:
    import matplotlib.figure

KEYS = ["network", "scenario", "method"]
RATIOS: dict[str, Callable[[Any, Any], Interval]] = {
    "error_ratio": ratio_of_medians,
    "mean_ratio": ratio_of_means,
    "worst_tenth_ratio": ratio_of_worst_tenths,
}
_mean_share = partial(mean_within, least=0, most=1)
SHARES: dict[str, Callable[[Any], Interval]] = {
    "found": _mean_share,
    "false_alarms": _mean_share,
    "misleading": proportion,
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What :func:`papers.compare` found. The manual's page on comparing explains each column.

    Attributes
    ----------
    draws : DataFrame
        A row for each network, scenario, trial and method. Its ``error`` is the mean squared error
        of the complex bus voltages, in pu².

    Examples
    --------
    >>> import papers
    >>> result = papers.compare(["wls", "robust"], "case9", trials=9, jobs=1)
    >>> len(result.draws), result.table["failed"].tolist()
    (18, [0, 0])
    >>> (result.against("robust")["paired_ratio_low"] > 1).tolist()  # wls is surely worse
    [True]
    """

    draws: pd.DataFrame

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each network, scenario and method; ``_low`` and ``_high`` are 95% intervals."""
        return flattened(summary(self.draws))

    @cached_property
    def figure(self) -> "matplotlib.figure.Figure":
        """The three ratios of ``table`` with their intervals, as a matplotlib figure."""
        return ratios_figure(self.table)

    def against(self, method: str) -> pd.DataFrame:
        """Compare the other methods with one of them, and not with the oracle.

        Two intervals in ``table`` may overlap where this paired one leaves no doubt.

        Parameters
        ----------
        method : str
            Its label.

        Returns
        -------
        DataFrame
            The three ratios of ``table``, each over that method's error on the same draws; and
            ``paired_ratio``, the geometric mean of the draws' own ratios, which needs the fewest.
        """
        labels = self.draws["method"].unique().tolist()
        if method not in labels:
            raise InputError(unknown("method", method, [str(label) for label in labels]))
        rows, statistics = [], RATIOS | {"paired_ratio": paired_ratio}
        for (network, scenario), errors in paired_errors(self.draws):
            for other in errors.columns.drop(method):
                pair = errors[other], errors[method]
                ratios = {name: of(*pair) for name, of in statistics.items()}
                rows.append({"network": network, "scenario": scenario, "method": other} | ratios)
        return flattened(pd.DataFrame(rows, columns=[*KEYS, *statistics]))

    def __repr__(self) -> str:
        shown = self.table[[*KEYS, *RATIOS, "found", "false_alarms", "seconds", "failed"]]
        failures = self.table[self.table["failed"] > 0].drop_duplicates("method")
        notes = [f"{row.method} first failed with: {row.failure}" for row in failures.itertuples()]
        return "\n".join([shown.to_string(index=False, float_format="{:.3g}".format), *notes])


def summary(draws: pd.DataFrame) -> pd.DataFrame:
    """Return ``Comparison.table`` with an ``Interval`` in each cell that has one."""
    groups = draws.groupby(KEYS, sort=False)
    return pd.DataFrame(dict(zip(KEYS, key, strict=True)) | _row(rows) for key, rows in groups)


def paired_errors(draws: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Yield each network and scenario with its errors: a row a trial, and a column a method."""
    for key, rows in draws.groupby(KEYS[:2], sort=False):
        by_method = rows.groupby("method", sort=False)["error"]
        yield key, pd.DataFrame({method: errors.to_numpy() for method, errors in by_method})


def _row(rows: pd.DataFrame) -> dict[str, Any]:
    error, oracle, flat = (rows[name].to_numpy() for name in ("error", "oracle", "flat_start"))
    failures = rows.loc[rows["failed"], "failure"]
    return (
        {"trials": len(rows)}
        | {name: ratio(error, oracle) for name, ratio in RATIOS.items()}
        | {"doing_nothing": np.median(flat) / np.median(oracle)}
        | {"worse_than_nothing": np.mean(error > flat)}
        | {name: _where_known(of, rows[name]) for name, of in SHARES.items()}
        | {"seconds": rows["seconds"].median(), "failed": len(failures)}
        | {"failure": failures.iloc[0] if len(failures) else ""}
    )


def _where_known(statistic: Callable[[Any], Interval], shares: pd.Series) -> Interval:
    known = shares.dropna()
    return statistic(known) if len(known) else Interval(np.nan, np.nan, np.nan)
