"""One snapshot, posed as a whole or as the part that its readings determine."""

from dataclasses import dataclass

import pandas as pd

from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.observability import Part, Survey, observable_part, survey
from papers.diagnosis.problem import Problem


@dataclass(frozen=True, eq=False)
class Posed:
    """It has a ``part`` if only that is to be estimated."""

    labels: pd.Index
    whole: Survey
    part: Part | None

    @property
    def problem(self) -> Problem:
        return (self.part or self.whole).problem

    @property
    def solvable(self) -> bool:
        return self.part is not None or not self.whole.unknown.any()

    @property
    def unused(self) -> int:
        """How many readings depend on something undetermined."""
        return 0 if self.part is None else int(self.part.unused.sum())


def posed(
    converted: ConvertedNetwork, readings: Readings, labels: pd.Index, in_part: bool
) -> Posed:
    whole = survey(converted, readings)
    return Posed(
        labels, whole, observable_part(whole) if in_part and not whole.observable else None
    )
