"""What ``papers.observability`` returns."""

from dataclasses import dataclass

import pandas as pd

from papers.errors import listed


@dataclass(frozen=True, eq=False, repr=False)
class Observability:
    """Whether a set of meters determines a network's state, and what is missing.

    If the readings have a ``time`` column, it is the outer index of ``islands`` and a column of
    ``meters_to_add``.

    Attributes
    ----------
    observable : bool
        Whether the readings determine every energised bus, in every snapshot.
    islands : Series of int
        By the index of ``net.bus``: the bus's observable island, counted from 0, the largest first.
        The readings inside an island determine all its flows. A bus that is not energised has -1.
    meters_to_add : DataFrame
        A smallest set of further meters that makes the network observable, with the columns
        ``measurement_type``, ``element_type``, ``element`` and ``side`` of readings, and the
        ``bus`` at which each sits.
    warnings : tuple of str
        What was left out or assumed.

    Examples
    --------
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> papers.observability(net, papers.simulate_readings(net))
    observable
    """

    observable: bool
    islands: pd.Series
    meters_to_add: pd.DataFrame
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        if self.observable:
            return "observable"
        advice = self.meters_to_add
        if "time" in advice:
            return f"not observable at the times {listed(advice['time'].unique())}"
        return f"not observable: {self.islands.max() + 1:,} islands; meters to add: {len(advice):,}"
