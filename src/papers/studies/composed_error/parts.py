"""The paper's statements on the parts of an error, checked where there is only one state."""

import numpy as np

from papers.estimators.composed_error import percentage_sigma
from papers.estimators.model import LinearModel
from papers.estimators.wls import wls
from papers.lab.claims import Claim
from papers.lab.intervals import exact
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.two_bus import ErrorParts, parts

# The identities belong to the linearised model, which an error this small does not leave.
SMALL_ERROR = 0.01


def claims(settings: Settings) -> list[Claim]:
    return [*_geometry_claims(parts(settings, SMALL_ERROR)), _average(settings)]


def _geometry_claims(split: ErrorParts) -> list[Claim]:
    error, visible, hidden = (
        np.linalg.norm(v) for v in (split.error, split.residual, split.hidden)
    )
    factor = np.sqrt(1 + 1 / split.innovation**2)
    whole, own = factor * visible / error, factor * abs(split.residual[0]) / error
    ratios = np.hypot(visible, hidden) / error, visible / hidden / split.innovation
    worst = max(ratios, key=lambda ratio: abs(ratio - 1))
    rule = "for a small error in P1-2, the ratio is within 1% of 1"
    return [
        Claim(
            id="decomposition",
            where="Eqs. (7), (8) and (16), Fig. 2",
            statement="An error splits into the residual and a hidden part at right angles to it, "
            "and the innovation index is the ratio of their lengths",
            published="the parts compose to the whole error, and their ratio equals the index",
            quantity="composed length over the error's, or the parts' ratio over the index "
            "(whichever is farther from 1)",
            measured=exact(round(worst, 3)),
            rule=rule,
            holds=bool(abs(worst - 1) <= 0.01),
            depends_on=("share", "floor"),
        ),
        Claim(
            id="composition",
            where="Eq. (17)",
            statement=r"$\sqrt{1 + 1/II_i^2}$ times the residual's length is the size of an "
            "error in reading $i$",
            published="the composed size equals the error",
            quantity="composed size over the true error",
            measured=exact(round(whole, 3)),
            rule=rule,
            holds=bool(abs(whole - 1) <= 0.01),
            depends_on=("share", "floor"),
            note=f"""The text takes $r_i^2$ from (3), the whole residual. With the entry $r_i$,
            which is what LNET uses, the ratio is {own:.3f}""",
        ),
    ]


def _average(settings: Settings) -> Claim:
    y = 1 + settings.share * np.array([-2, -1, 0, 1, 2])
    sigma = percentage_sigma(y, np.ones(5), settings.share, settings.floor)
    gap = abs(wls(LinearModel(np.ones((5, 1))), y, sigma, [1]).x[0] - y.mean()) / settings.share
    return Claim(
        id="percentage_average",
        where="Section III-C",
        statement="For equally good readings of one quantity, percentage weights give the average",
        published="the estimate is the readings' average",
        quantity="distance of the estimate from the average",
        unit="σ",
        measured=exact(round(gap, 3)),
        rule="for five readings spread over ±2σ, the estimate is within 0.1σ of their mean",
        holds=bool(gap < 0.1),
        depends_on=("share", "floor"),
        note="It lies a little nearer to zero, since the smaller readings weigh more",
    )
