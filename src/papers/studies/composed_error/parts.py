"""The paper's statements on the parts of an error, checked where there is only one state."""

import numpy as np

from papers.estimators.composed_error import percentage_sigma
from papers.estimators.model import LinearModel
from papers.estimators.wls import wls
from papers.lab.claims import Claim, Correction
from papers.lab.intervals import exact
from papers.studies.composed_error.forms import BOTH, LNET_FORMS, Snapshot
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.two_bus import ErrorParts, metered_system, parts

TESTED_ERROR = 10.0
# The identities belong to the linearised model, which an error this small does not leave.
SMALL_ERROR = 0.01


def claims(settings: Settings) -> list[Claim]:
    geometry = _geometry_claims(parts(settings, SMALL_ERROR))
    return [*geometry, _coupled(settings), *_procedure_claims(settings), _average(settings)]


def _geometry_claims(split: ErrorParts) -> list[Claim]:
    error, visible, hidden = (
        np.linalg.norm(v) for v in (split.error, split.residual, split.hidden)
    )
    factor = np.sqrt(1 + 1 / split.innovation**2)
    whole, own = factor * visible / error, factor * abs(split.residual[0]) / error
    ratios = {
        "decomposition": np.hypot(visible, hidden) / error,
        "innovation_index": visible / hidden / split.innovation,
    }
    texts = {
        "decomposition": (
            "Eqs. (7), (8), Fig. 2",
            "An error splits into the residual and a hidden part at right angles to it",
            r"$\sqrt{e_1^2 + e_2^2}\,/\,e = 1$",
        ),
        "innovation_index": (
            "Eq. (16)",
            "The innovation index is the ratio of an error's visible part to its hidden part",
            "that ratio over $II$ is 1",
        ),
    }
    rule = "for a small error in P1-2, the ratio is within 1% of 1"
    return [
        *(
            Claim(
                id=name,
                where=where,
                statement=statement,
                published=published,
                measured=exact(round(ratios[name], 3)),
                rule=rule,
                holds=bool(abs(ratios[name] - 1) <= 0.01),
                depends_on=("share", "floor"),
            )
            for name, (where, statement, published) in texts.items()
        ),
        Claim(
            id="composition",
            where="Eq. (17)",
            statement=r"$\sqrt{1 + 1/II_i^2}\,|r_i|$ is the size of the error in reading $i$",
            published="CME over the error is 1",
            measured=exact(round(own, 3)),
            rule=rule,
            holds=bool(abs(own - 1) <= 0.01),
            depends_on=("share", "floor"),
            correction=Correction(
                reading="with the length of the whole residual in place of its entry $r_i$",
                holds=bool(abs(whole - 1) <= 0.01),
                measured=exact(round(whole, 3)),
            ),
        ),
    ]


def _procedure_claims(settings: Settings) -> list[Claim]:
    metered = metered_system(settings)
    cases = [
        (reading, Snapshot(metered, metered.spike(reading, sign * TESTED_ERROR)))
        for reading in (0, 1)
        for sign in (-1, 1)
    ]
    detected = sum(not snapshot.errors(BOTH).passes(settings.alpha) for _, snapshot in cases)
    named = {
        form: sum(snapshot.peak(form)[0] == reading for reading, snapshot in cases)
        for form in LNET_FORMS
    }
    four = f"errors of ±{TESTED_ERROR:g}σ in either reading make four cases"
    return [
        Claim(
            id="two_bus_detection",
            where="Section III, Fig. 1",
            statement="On two buses, the chi-square test after (18) detects a gross error",
            published="described, with no numbers",
            measured=exact(detected),
            rule=f"{four}; all are detected",
            holds=detected == len(cases),
            depends_on=("share", "floor", "alpha"),
        ),
        Claim(
            id="two_bus_identification",
            where="Section III, Fig. 1",
            statement="On two buses, LNET then identifies the faulty reading",
            published="described, with no numbers",
            measured=exact(named[BOTH]),
            rule=f"{four}; the faulty reading ranks first in all",
            holds=named[BOTH] == len(cases),
            depends_on=("share", "floor"),
            correction=Correction(
                reading="with the best of the five forms of LNET",
                holds=max(named.values()) == len(cases),
                measured=exact(max(named.values())),
            ),
            note="No test could: with one spare reading the residual always has the same "
            "direction. The paper uses this network only to walk through its steps",
        ),
    ]


def _coupled(settings: Settings) -> Claim:
    metered = metered_system(settings)
    along = (metered.model.h(metered.x + 1e-4) - metered.truth) / metered.sigma
    lone = metered.spike(0, SMALL_ERROR)
    seen, seen_alone = (
        float(np.sqrt(Snapshot(metered, error).own.fit.objective) / np.linalg.norm(error))
        for error in (along, lone)
    )
    return Claim(
        id="coupled_parts",
        where="Section II",
        statement="Whenever an error has one of the two parts, it has the other too",
        published="the parts are coupled",
        measured=exact(round(seen, 3)),
        rule="even an error along the curve of Fig. 2 leaves over 1% of its length in the residual",
        holds=seen > 0.01,
        depends_on=("share", "floor"),
        correction=Correction(
            reading="for an error in one reading that is not critical",
            holds=0.01 < seen_alone < 0.99,
            measured=exact(round(seen_alone, 3)),
        ),
    )


def _average(settings: Settings) -> Claim:
    y = 1 + settings.share * np.array([-2, -1, 0, 1, 2])
    sigma = percentage_sigma(y, np.ones(5), settings.share, settings.floor)
    gap = abs(wls(LinearModel(np.ones((5, 1))), y, sigma, [1]).x[0] - y.mean()) / settings.share
    return Claim(
        id="percentage_average",
        where="Section III-C",
        statement="For equally good readings of one quantity, percentage weights give the average",
        published="the average",
        measured=exact(round(gap, 3)),
        rule="for five readings spread over ±2σ, the estimate is within 0.1σ of their mean",
        holds=bool(gap < 0.1),
        depends_on=("share", "floor"),
        note="It lies a little nearer to zero, since the smaller readings weigh more",
    )
