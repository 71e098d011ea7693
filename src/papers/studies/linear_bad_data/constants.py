"""The almost Euclidean constant and the error bound: Figs. 1 and 2 of both papers."""

import math

import numpy as np
import pandas as pd
from scipy import integrate, special

from papers import bounds
from papers.arrays import Vector
from papers.lab import style
from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Figure
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.linear_bad_data.settings import MixedNormSettings


def alpha_curve() -> pd.DataFrame:
    deltas = np.sin(np.linspace(0, np.pi / 2, 60)) ** 2  # dense at the steep ends
    return pd.DataFrame({"delta": deltas, "alpha": map(bounds.almost_euclidean_constant, deltas)})


def amplification_curve(delta: float) -> pd.DataFrame:
    rhos = np.linspace(0, 0.9, 37) * recoverable_share(delta)
    return pd.DataFrame(
        {"rho": rhos, "varpi": [bounds.error_amplification(delta, r) for r in rhos]}
    )


def recoverable_share(delta: float) -> float:
    return bounds.recoverable_fraction(bounds.almost_euclidean_constant(delta))


def alpha_figure() -> Figure:
    data = alpha_curve()
    drawing, axes = style.panels(height=3.1)
    style.curve(axes, data, "delta", "alpha", **style.look("bound"))
    axes.set(xlabel=r"states per reading $\delta = n/m$", ylabel=r"constant $\alpha^*$")
    return Figure(
        "fig1",
        drawing,
        data,
        "The almost Euclidean constant that a large Gaussian matrix is guaranteed to have.",
        "The constant falls from 0.8 to 0 as the states per reading go from 0 to 1.",
        shows=f"""The constant is {data["alpha"].iloc[0]:.2f} when readings far outnumber states,
        and falls to 0 when no reading is spare. Spare readings are what rules out spikes.""",
    )


def amplification_figure(run: Run[MixedNormSettings]) -> Figure:
    delta = run.settings.delta
    data, limit = amplification_curve(delta), recoverable_share(delta)
    drawing, axes = style.panels(height=3.1)
    style.curve(axes, data, "rho", "varpi", **style.look("bound"))
    axes.axvline(limit, color=style.BLACK, linestyle="--")
    axes.set(xlabel=r"share of wrong readings $\rho = k/m$", ylabel=r"amplification $\varpi$")
    axes.set_ylim(bottom=0)
    return Figure(
        "fig2",
        drawing,
        data,
        f"""The guaranteed amplification of noise at δ = {delta:g}. The dashed line
        marks where the guarantee ends.""",
        "The bound rises ever faster towards the largest share of errors that it covers.",
        shows=f"""Without bad data, the bound on the state error is {data["varpi"][0]:.3g} times the
        noise per reading. It rises ever faster, and promises nothing once {limit:.2%} of the
        readings are wrong.""",
    )


def recovery_claim() -> Claim:
    share = recoverable_share(0.5)
    rounded_up = math.ceil(100 * bounds.almost_euclidean_constant(0.5)) / 100
    return Claim(
        id="recoverable_share",
        where="Section III",
        statement="α* guarantees recovery from 20 times the earlier one error per 384 states",
        published="20 times as many errors",
        quantity="ratio of the recoverable errors to the earlier bound",
        measured=exact(2 * share * 384),
        rule="by (IV.1) with C = 1, the ratio is at least 20",
        holds=2 * share * 384 >= 20,
        depends_on=(),
        note=f"""The share is {share:.2%} of the readings, where the paper prints 2.89%. It does
        not show this step, and the simpler rule α²/4 gives
        {rounded_up**2 / 4:.2%} with α* rounded up to {rounded_up:g}""",
    )


def derivation_claims() -> list[Claim]:
    cuts = np.linspace(0, 4, 81)

    def closed_form(u: Vector) -> Vector:
        density = math.sqrt(2 / math.pi) * np.exp(-(u**2) / 2)
        return (u**2 + 1) * special.erfc(u / math.sqrt(2)) - u * density

    def mismatch(below: bool) -> float:
        def integrand(h: float, u: float) -> float:
            return (h - u) ** 2 * math.sqrt(2 / math.pi) * math.exp(-h * h / 2)

        ranges = [(0, u) if below else (u, np.inf) for u in cuts]
        sums = [
            integrate.quad(integrand, *ends, (u,))[0] for ends, u in zip(ranges, cuts, strict=True)
        ]
        return round(float(np.abs(sums - closed_form(cuts)).max()), 6)

    printed, corrected = mismatch(below=True), mismatch(below=False)
    bend = np.diff(np.sqrt(closed_form(cuts)), 2).min() / cuts[1] ** 2
    return [
        Claim(
            id="closed_form",
            role="erratum",
            where="(III.9), (III.10)",
            statement="The expected sum over $h_i < u_2$ has the closed form (III.10)",
            published="the sum equals the closed form",
            quantity="largest gap between the two, per reading",
            measured=exact(printed),
            rule="quadrature and closed form differ by less than 1e-6 for cuts from 0 to 4",
            holds=printed < 1e-6,
            depends_on=(),
            correction=Correction(
                reading="the sum runs over $h_i > u_2$, and the root covers both terms",
                holds=corrected < 1e-6,
                measured=exact(corrected),
            ),
            note="The authors' number for α* needs this reading; the slip may be our copy's",
        ),
        Claim(
            id="convex",
            where="(III.10)",
            statement="The bound on the width is convex in the cut $u_2$",
            published="convex, stated without proof",
            quantity="least second derivative of the bound",
            measured=exact(round(bend, 4)),
            rule="the least second derivative, for cuts from 0 to 4, is positive",
            holds=bend > 0,
            depends_on=(),
        ),
    ]
