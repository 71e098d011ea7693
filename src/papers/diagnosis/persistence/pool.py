"""Ask a series for its lasting causes, one at a time."""

from collections.abc import Hashable

from papers.diagnosis.persistence.means import Group
from papers.diagnosis.persistence.records import LEAST_SNAPSHOTS, Bias, Lasting, Period
from papers.diagnosis.persistence.scatter import noise_or_none
from papers.diagnosis.persistence.steps import steady_positions
from papers.diagnosis.stacked.layouts import Layouts


class Pool:
    """Searches groups of records, each of them once."""

    def __init__(self, layouts: Layouts | None) -> None:
        self._layouts = layouts
        self._searched: dict[tuple[Hashable, ...], list[Bias]] = {}
        self.biases: list[Bias] = []
        self.noise_refuted = False
        self._steadied: set[Hashable] = set()

    def next_cause(self, period: Period) -> Lasting | None:
        """Return a cause that the records still hold. If there is none, set ``biases``."""
        records, groups = period.records, dict[Hashable, list[int]]()
        for place, record in enumerate(records):
            if record is not None:
                groups.setdefault(record.layout, []).append(place)
        self.biases = []
        if not self.noise_refuted and (lasting := noise_or_none(period)):
            self.noise_refuted = lasting.cause is None
            return lasting
        for lasting in steady_positions(records):
            if (
                lasting.cause
                and (mark := (lasting.cause.finding.identity, *lasting.places))
                not in self._steadied
            ):
                self._steadied.add(mark)
                return lasting
        for layout, members in groups.items():
            if len(members) < LEAST_SNAPSHOTS:
                continue
            if (key := (layout, *members)) not in self._searched:
                group = Group(period, members, self._layouts)
                lasting = group.lasting_cause()
                self._searched[key] = group.biases
                if lasting:
                    return lasting
            self.biases += self._searched[key]
        return None
