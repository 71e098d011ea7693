"""The verdict rules on the program, its constants and its bound."""

import math

import numpy as np
import pandas as pd
from scipy import integrate, special

from papers import bounds
from papers.arrays import Vector
from papers.estimators.mixed_norm import mixed_norm
from papers.lab.claims import Claim, Control, Correction, Evidence
from papers.lab.intervals import (
    Interval,
    exact,
)
from papers.lab.run import Run
from papers.studies.linear_bad_data import gaussian
from papers.studies.linear_bad_data.gaussian import (
    GROSS,
    NOISE,
    limit_distances,
    one_problem,
    recoverable_share,
)
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import RESOLUTION

# A bound is sharp if it is within a tenth of the truth.
SHARP = 1.1


def program_claims(run: Run[MixedNormSettings]) -> list[Claim]:
    draw, y = one_problem(run)
    apart = limit_distances(run, 1.0, math.sqrt(len(y))).diagonal().max()
    radii = np.linspace(0.05, 0.95, 10) * np.linalg.norm(mixed_norm(draw.H, y, 0).noise)
    fits = [mixed_norm(draw.H, y, eps=eps) for eps in radii]
    lams = np.array([np.linalg.norm(fit.dual) for fit in fits])
    # Equal values, since a weight at a kink of the path has a whole stretch of solutions.
    excess = max(
        fit.objective + lam * eps - mixed_norm(draw.H, y, lam).objective
        for fit, lam, eps in zip(fits, lams, radii, strict=True)
    )
    return [
        Claim(
            id="limits",
            where="Section II",
            statement="A small λ gives least squares, and a large one least absolute value",
            published="least squares as λ → 0, least absolute value as λ → ∞",
            quantity="larger distance from those two estimates, at λ = 1 and √m",
            measured=exact(apart),
            rule="at λ = 1 and √m, the distances from NumPy's and HiGHS's answers are below 1e-6",
            holds=apart < RESOLUTION,
            depends_on=(),
            note="Both limits are reached at a finite λ",
        ),
        Claim(
            id="two_forms",
            where="Section II",
            statement="Each ε of (II.1) matches a λ of (II.6), and a larger ε a smaller λ",
            published="the two programs share their solutions, by duality",
            quantity="largest excess cost in (II.6) of a solution of (II.1)",
            measured=exact(round(abs(excess), 6)),
            rule="for ten ε, the solution's excess cost in (II.6) is below 1e-6, and λ never rises",
            holds=bool(excess < RESOLUTION and (np.diff(lams) < RESOLUTION).all()),
            depends_on=(),
        ),
    ]


def subspace_claims(found: pd.DataFrame) -> list[Claim]:
    half = bounds.almost_euclidean_constant(0.5)

    def never_below(column: str) -> Evidence:
        least = float((found[column] / found["alpha"]).min())
        return Evidence(exact(round(least, 2)), least >= 1 and abs(half - 0.332) < 0.001)

    def sharp(rows: pd.DataFrame, bound: pd.Series) -> Evidence:
        """The true constant lies between α*, which is proved, and the ratio found."""
        least = float((rows["alpha"] / bound).max())
        most = float((rows["ratio"] / bound).groupby(rows["delta"]).mean().max())
        bracket = Interval(most, least, most)
        return Evidence(bracket, bracket.below(SHARP))

    valid, tight = never_below("ratio"), sharp(found, found["alpha"])
    at_half = found[found["delta"] == 0.5]
    return [
        Claim(
            id="alpha",
            role="main",
            where="Abstract, Section III, Fig. 1",
            statement="The range of a large Gaussian matrix is almost Euclidean with constant α*",
            published="α* = 0.332 at δ = 0.5, where 0.07 was known",
            quantity="the constant α* at that δ",
            measured=exact(half),
            rule=f"""α* (shown) has the printed digits, and in {len(found)} matrices the least
            ratio found, over α*, is at least 1; it is {valid.measured}""",
            holds=valid.holds,
            control=Control.of(
                "the entries are Student's t with two degrees of freedom",
                never_below("heavy_tailed"),
            ),
            depends_on=("trials",),
            note=f"""The paper calls it sharp, and shows that it is sharper than before. A search
            for spiky vectors puts the true constant at no more than {gaussian.gaps(found)[0.5]:.2f}
            times this one""",
        ),
        Claim(
            id="alpha_is_sharp",
            where="Abstract",
            statement="The bound α* is sharp, in that no much larger constant holds",
            published="the abstract calls the bound sharp",
            quantity="largest ratio of the constant found to α*",
            measured=tight.measured,
            rule=f"""at every δ, the true constant is below {SHARP} times the bound. The bracket
            runs from what is proved to what the search finds""",
            holds=tight.holds,
            control=Control.of(
                "the earlier bound of 0.07 takes its place",
                sharp(at_half, pd.Series(0.07, at_half.index)),
            ),
            depends_on=("trials",),
            note="""The search can miss the spikiest vector, so it can confirm sharpness but never
            refute it, and the paper proves no matching upper bound""",
        ),
    ]


def within_bound(errors: pd.DataFrame, *columns: str) -> Evidence:
    worst = max(float((errors[column] / errors["bound"]).max()) for column in columns)
    return Evidence(exact(float(f"{worst:.2g}")), worst < 1)


def bound_claims(run: Run[MixedNormSettings], errors: pd.DataFrame) -> list[Claim]:
    rng = run.rng("balance")
    # Heavy tails put much of a vector's mass on few entries, which is the hard case.
    sizes = -np.sort(-np.abs(rng.standard_t(2, (1000, 50))), axis=1)
    alphas = sizes.sum(axis=1) / np.linalg.norm(sizes, axis=1) / math.sqrt(50)
    promised = np.array([bounds.guaranteed_balance(alpha, 2 / 50) for alpha in alphas])
    reached = np.max(promised * sizes[:, :2].sum(axis=1) / sizes[:, 2:].sum(axis=1))
    found, delta = within_bound(errors, "amplification", "aimed"), run.settings.delta
    return [
        Claim(
            id="error_bound",
            role="main",
            where="Abstract, Theorem 2.1, Fig. 2",
            statement="""The state error stays below a bound that grows with the noise, and does not
            depend on the size of the gross errors""",
            published="the error never exceeds the bound",
            quantity="largest ratio of state error to bound",
            measured=found.measured,
            rule=f"""with random and with aimed errors {GROSS / NOISE:,.0f} times the noise, the
            largest ratio of error to bound is below 1""",
            holds=found.holds,
            control=Control.of(
                "least squares fits the same readings", within_bound(errors, "squares")
            ),
            depends_on=("trials",),
            note=f"""At δ = {delta:g} the bound covers up to
            {100 * recoverable_share(delta):.3g}% of wrong readings. With
            random errors {GROSS / NOISE:,.0f} times the noise, the state error is typically
            smaller than the state up to a share of {_largest_useful_share(errors):.0%}""",
            headline=True,
        ),
        Claim(
            id="balance",
            where="Theorem 4.1, (IV.1)",
            statement="The almost Euclidean constant gives a lower bound on C",
            published="C is never below the bound",
            quantity="largest ratio of the bound to C",
            measured=exact(round(reached, 3)),
            rule="over 1,000 heavy-tailed vectors, the largest ratio of bound to C is at most 1",
            holds=reached <= 1,
            depends_on=(),
        ),
    ]


def _largest_useful_share(errors: pd.DataFrame) -> float:
    typical = errors.groupby("rho")["amplification"].median()
    return float(max(typical.index[typical < errors["doing_nothing"].median()], default=0))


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
