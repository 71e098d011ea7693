"""When percentage weights beat the meters' own: the kind of noise, and how well σ is known."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.lab import intervals, style
from papers.lab.claims import Claim, Control, Evidence, any_of, unanimous
from papers.lab.exhibits import Figure
from papers.lab.run import Run
from papers.studies.composed_error import identification
from papers.studies.composed_error.forms import BOTH, COMPOSED, LNRT, PERCENTAGE, line
from papers.studies.composed_error.metered_system import NOISES, MeteredSystem, chosen_system
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.single_error import DEPENDS_ON, clean_and_faulty, select

TRIALS = 600
# Each stated σ is the true one times this factor to the power of a standard normal number.
MISJUDGED = (1.0, 1.5, 2.0, 4.0)
# The factor that the text quotes.
TYPICAL = 2.0
EQUAL, SHUFFLED = "equal weights", "shuffled"
# Proportional noise whose percentage differs from meter to meter, typically by a factor of 2.
CLASSES = "mixed classes"
KINDS = ("proportional", CLASSES, "constant")
# An estimate is better if its error is lower by a twentieth.
BETTER = 0.95


def _trial(
    system: MeteredSystem, sizes: tuple[float, ...], rng: np.random.Generator
) -> list[dict[str, Any]]:
    powers, classes = rng.normal(size=(2, system.model.m))
    shuffled = rng.permutation(system.sigma)
    rows: list[dict[str, Any]] = []

    def add(case: str, metered: MeteredSystem, *forms: str) -> None:
        pair = clean_and_faulty(metered, sizes, forms, deepcopy(rng))  # The same draw for all.
        rows.extend({"case": case, **row} for row in pair)

    worlds = {name: system.under(name) for name in NOISES}
    for noise, true in (worlds | {CLASSES: replace(system, classes=2.0**classes)}).items():
        add(noise, true, PERCENTAGE)
        # The experiment on a single error has the right σ under constant noise already.
        for factor in MISJUDGED[1:] if noise == "constant" else MISJUDGED:
            add(_case(noise, factor), replace(true, stated=true.sigma * factor**powers), LNRT)
    add(EQUAL, replace(system, stated=system.under("constant").sigma), LNRT, COMPOSED)
    add(SHUFFLED, replace(system, stated=shuffled), LNRT)
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    trial = partial(_trial, chosen_system(run.settings), run.settings.error_sizes)
    return run.simulate("misjudged", trial, TRIALS)


def lead(
    settings: Settings, trials: pd.DataFrame, noise: str, factor: float = TYPICAL
) -> intervals.Interval:
    """Return LNET's lead over an LNRT whose deviations are misjudged by ``factor``."""
    ours, theirs = select(trials, PERCENTAGE, noise), select(trials, LNRT, _case(noise, factor))
    return identification.lead(ours, theirs, settings.alpha)


def figure(settings: Settings, single: pd.DataFrame, trials: pd.DataFrame) -> Figure:
    """Where σ is right, ``single`` has measured the lead already, and its value is drawn."""

    def identified(rows: pd.DataFrame) -> intervals.Interval:
        return identification.share_identified(rows, settings.alpha)

    def point(noise: str, factor: float) -> dict[str, Any]:
        if factor == 1 and noise in NOISES:
            ours, theirs = select(single, PERCENTAGE, noise), select(single, LNRT, noise)
        else:
            ours = select(trials, PERCENTAGE, noise)
            theirs = select(trials, LNRT, _case(noise, factor))
        equal = identified(select(trials, LNRT, EQUAL)) if noise == KINDS[0] else None
        return {
            "noise": noise,
            "misjudged_by": factor,
            "lnrt": identified(theirs),
            "lnet": identified(ours),
            "lnrt_equal_weights": equal,
            "lead": identification.lead(ours, theirs, settings.alpha),
        }

    data = pd.DataFrame(point(noise, factor) for noise in KINDS for factor in MISJUDGED)
    drawing, panels = style.panels(1, 3, height=3.5, sharey=True)
    for axes, noise in zip(panels, KINDS, strict=True):
        axes.axhline(0, **line(LNRT) | {"label": "level with LNRT"})
        rows = data[data["noise"] == noise]
        style.curve(axes, rows, "misjudged_by", "lead", marker="D", **line(PERCENTAGE))
        axes.set(xlabel="σ misjudged by a factor", title=noise.capitalize())
    panels[0].set(ylabel="lead in the share identified")
    style.legend_below(drawing)
    leads = data.set_index(["misjudged_by", "noise"])["lead"]
    proportional, classes, constant = (
        identification.in_words(leads[TYPICAL, noise]) for noise in KINDS
    )
    return Figure(
        "percentage_weights",
        drawing,
        data,
        f"LNET's lead over LNRT at a false-alarm rate of {settings.alpha:g}, with 95% bands.",
        "LNET's lead over LNRT in the share of errors identified, against how badly the deviations "
        "are misjudged, under three kinds of noise.",
        shows=f"""At a factor of {TYPICAL:g}, LNET identifies {proportional} errors under
        proportional noise, {classes} for mixed classes and {constant} under constant noise.""",
    )


def lead_over_equal_weights(settings: Settings, trials: pd.DataFrame) -> Evidence:
    ours, theirs = select(trials, PERCENTAGE), select(trials, LNRT, EQUAL)
    return identification.is_ahead([identification.lead(ours, theirs, settings.alpha)])


def percentage_claim(settings: Settings, trials: pd.DataFrame, equal: Evidence) -> Claim:
    """``equal`` is the lead over equal weights."""
    # The paper's premise is that the stated deviations cannot be trusted.
    leads = {
        (noise, factor): lead(settings, trials, noise, factor)
        for noise in KINDS
        for factor in MISJUDGED
        if factor > 1
    }
    answers = [equal.holds, *(identification.is_ahead([each]).holds for each in leads.values())]
    rival = select(trials, LNRT, _case("proportional", TYPICAL))
    shuffled = identification.lead(select(trials, LNRT, SHUFFLED), rival, settings.alpha)
    return Claim(
        id="percentage_weights",
        role="main",
        where="Sections III-C and V",
        statement="Gross errors are best sought with percentage weights, whatever the meters' "
        "stated quality",
        published="they find more errors than the stated weights",
        quantity=f"lead in the share identified (proportional noise, σ misjudged by {TYPICAL:g})",
        measured=leads["proportional", TYPICAL],
        rule=f"""{identification.AHEAD} wherever σ is misjudged (shown: proportional noise, σ
        misjudged by 2). It is undecided if that turns on the meters' noise, which the paper does
        not describe""",
        holds=unanimous(answers),
        control=Control.of(
            "the percentage weights are dealt to the wrong meters",
            identification.is_ahead([shuffled]),
        ),
        depends_on=(*DEPENDS_ON, "sigma", "alpha", "error_sizes"),
        note=f"""Their lead in the share of errors identified depends on the noise. For mixed
        classes it is {leads[CLASSES, TYPICAL]}, and under constant noise
        {leads["constant", TYPICAL]}. A verdict needs all kinds of noise to agree, since the paper
        does not say which it means""",
        headline=True,
    )


def composed_claim(single: pd.DataFrame, trials: pd.DataFrame) -> Claim:
    def more_accurate(pairs: list[tuple[pd.DataFrame, pd.DataFrame]]) -> Evidence:
        ratios = [
            intervals.ratio_of_means(ours[column], theirs[column])
            for ours, theirs in pairs
            for column in ("clean_distance", "distance")
        ]
        least = min(ratios, key=lambda ratio: ratio.value)
        return Evidence(least, any_of(ratio.below(BETTER) for ratio in ratios))

    equal = select(trials, LNRT, EQUAL)
    pairs = [
        (select(single, composed, noise), select(single, plain, noise))
        for noise in NOISES
        for composed, plain in ((COMPOSED, LNRT), (BOTH, PERCENTAGE))
    ]
    found = more_accurate([*pairs, (select(trials, COMPOSED, EQUAL), equal)])
    right = select(trials, LNRT, _case("proportional", 1))
    return Claim(
        id="composed_estimate",
        role="main",
        where="Abstract, Section V, eq. (18)",
        statement="Minimising the composed error estimates the state better than WLS",
        published="WLS is not optimal; no number is given",
        quantity="mean state error over that of WLS, at best",
        measured=found.measured,
        rule=f"""its mean state error over that of WLS with the same weights is below {BETTER} in
        some case: the meters' weights, percentages or equal ones, with or without a gross error
        (the best is shown)""",
        holds=found.holds,
        control=Control.of(
            "WLS with the right weights meets WLS with equal ones", more_accurate([(right, equal)])
        ),
        depends_on=(*DEPENDS_ON, "sigma", "error_sizes"),
        note="Eq. (18) is WLS with other weights. On clean readings, no weights beat the true "
        r"$1/\sigma^2$ in the linearised model (the Gauss–Markov theorem)",
    )


def _case(noise: str, factor: float) -> str:
    return f"{noise}, misjudged by {factor:g}"
