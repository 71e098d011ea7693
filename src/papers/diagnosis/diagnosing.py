"""Where the search for causes starts in a snapshot, and what a cause must pay in a series."""

import math

from papers.diagnosis.explanation import Case, Explanation
from papers.diagnosis.findings import NETWORK_KINDS
from papers.diagnosis.hypotheses.status import closings
from papers.diagnosis.persistence.records import DECISIVE
from papers.diagnosis.posing import Posed


def margins_among(snapshots: int) -> dict[str, float]:
    """Chance favours some cause in one of many snapshots. One that lasts is found in their mean."""
    margins = dict.fromkeys((*NETWORK_KINDS, "noise"), 2 * math.log(snapshots))
    return margins | {"impedance": DECISIVE}  # It does not come and go.


def first_explanation(case: Case, snapshot: Posed) -> Explanation | None:
    """Return the fit without causes, unless the readings leave the state open."""
    return case.explained_by((), ready=snapshot) or _with_a_branch_closed(case)


def _with_a_branch_closed(case: Case) -> Explanation | None:
    """Readings on a branch that is stored open may be just what the state lacks."""
    fits = [case.explained_by([cause]) for cause in closings(case.premises)]
    sound = [
        fit
        for fit in fits
        if fit
        and fit.found.fit.converged
        and not fit.suspects[fit.premises.readings.sigma < case.premises.readings.sigma].any()
    ]
    return min(sound, key=lambda fit: fit.cost, default=None)
