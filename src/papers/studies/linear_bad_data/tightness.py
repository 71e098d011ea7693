"""The guarantees beside what sampled matrices really do."""

import math

import numpy as np
import pandas as pd

from papers import bounds
from papers.arrays import Vector
from papers.estimators.mixed_norm import mixed_norm
from papers.lab import doing_nothing, style
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import Interval, exact, mean, median, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data import constants
from papers.studies.linear_bad_data.gaussian import ZERO, GaussianProblem
from papers.studies.linear_bad_data.settings import MixedNormSettings

# The theory is asymptotic, so these matrices are larger than those of the paper's experiments.
READINGS = 400
DELTAS = (0.1, 0.3, 0.5, 0.7, 0.9)
# Shares of wrong readings, as multiples of the largest that the bound covers.
MULTIPLES = (0, 0.25, 0.5, 0.75, 1.5, 3, 4.5, 6, 7.5)
NOISE, GROSS = 0.01, 100.0
# A bound is sharp if it is within a tenth of the truth.
SHARP = 1.1


def subspaces(run: Run[MixedNormSettings]) -> pd.DataFrame:
    """Search the range of Gaussian matrices, and of heavy-tailed ones, for the spikiest vector."""

    def trial(rng: np.random.Generator) -> list[dict[str, float]]:
        rows = []
        for delta in DELTAS:
            shape = (READINGS, round(delta * READINGS))
            ratio = bounds.smallest_euclidean_ratio(rng.standard_normal(shape), starts=8)
            rows.append({"delta": delta, "ratio": ratio})
        heavy = rng.standard_t(2, (READINGS, round(DELTAS[0] * READINGS)))
        rows[0]["heavy_tailed"] = bounds.smallest_euclidean_ratio(heavy, starts=8)
        return rows

    found = run.simulate("subspaces", trial, 20)
    return found.assign(alpha=found["delta"].map(bounds.almost_euclidean_constant))


def subspace_figure(found: pd.DataFrame) -> Figure:
    data = summarise(found, ["delta"], found=("ratio", mean))
    data["alpha"] = data["delta"].map(bounds.almost_euclidean_constant)
    drawing, axes = style.panels()
    style.curve(
        axes,
        constants.alpha_curve(),
        "delta",
        "alpha",
        label=r"guarantee $\alpha^*$",
        **style.look("bound"),
    )
    style.curve(axes, data, "delta", "found", label="spikiest vector found", **style.look("mixed"))
    axes.set(xlabel=r"states per reading $\delta$", ylabel=r"$\|w\|_1 / (\sqrt{m}\,\|w\|_2)$")
    style.legend_below(drawing)
    gaps = _gaps(found)
    return Figure(
        "alpha_tightness",
        drawing,
        data,
        f"""The guarantee, and the least ratio that a local search finds in the range of a Gaussian
        matrix with {READINGS} rows (mean of {found["trial"].nunique()}, 95% band).""",
        "The guaranteed constant and the smallest ratio found, against the states per reading.",
        shows=f"""The search finds {gaps.iloc[0]:.2f} times α\\* at δ = {DELTAS[0]:g},
        {gaps[0.5]:.2f} times at 0.5, and {gaps.iloc[-1]:.2f} times at {DELTAS[-1]:g}.""",
    )


def _gaps(found: pd.DataFrame) -> pd.Series:
    return (found["ratio"] / found["alpha"]).groupby(found["delta"]).mean()


def size_needed(run: Run[MixedNormSettings]) -> Prose:
    delta = run.settings.delta
    alpha = 0.9 * bounds.almost_euclidean_constant(delta)
    sizes = (int(f"{first}{'0' * zeros}") for zeros in range(2, 12) for first in range(1, 10))
    m = next(m for m in sizes if bounds.escape_probability(alpha, m, round(delta * m)) >= 0.99)
    return Prose(
        f"""The proof itself needs far larger matrices. At δ = {delta:g}, Gordon's theorem promises
        nine tenths of α\\* with a probability of 99% only from about {m:,} readings on."""
    )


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
            depends_on=(),
            note=f"""The paper calls it sharp, and shows that it is sharper than before. A search
            for spiky vectors puts the true constant at no more than {_gaps(found)[0.5]:.2f} times
            this one""",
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


def measured_errors(run: Run[MixedNormSettings]) -> pd.DataFrame:
    """Solve (II.1) with eps the noise's true norm, and scale its error like the bound."""
    delta = run.settings.delta
    limit = constants.recoverable_share(delta) * READINGS
    counts = sorted({min(round(multiple * limit), READINGS // 2) for multiple in MULTIPLES})

    def trial(rng: np.random.Generator) -> list[dict[str, float]]:
        draw = GaussianProblem.of(rng, READINGS, round(delta * READINGS))
        eps = NOISE * float(np.linalg.norm(draw.noise))
        scale, rows = math.sqrt(READINGS) / eps, []

        def distance(x: Vector) -> float:
            return float(np.linalg.norm(x - draw.x))

        for wrong in counts:
            x = mixed_norm(draw.H, draw.readings(NOISE, wrong, GROSS), eps=eps).x
            gain = scale * distance(x)
            rows.append({"rho": wrong / READINGS, "amplification": gain, "doing_nothing": scale})
            if wrong < limit:
                y = _aimed_readings(draw, wrong, eps)
                rows[-1]["aimed"] = scale * distance(mixed_norm(draw.H, y, eps=eps).x)
                rows[-1]["squares"] = scale * distance(mixed_norm(draw.H, y, lam=0).x)
        return rows

    errors = run.simulate("bound", trial, 20)
    return errors.assign(bound=[bounds.error_amplification(delta, rho) for rho in errors["rho"]])


def _aimed_readings(draw: GaussianProblem, wrong: int, eps: float) -> Vector:
    """Put all noise where the state is least certain, and errors where they pull the same way."""
    weakest = draw.H @ np.linalg.eigh(draw.H.T @ draw.H)[1][:, 0]
    y = draw.H @ draw.x + eps * weakest / np.linalg.norm(weakest)
    largest = np.argsort(-np.abs(weakest))[:wrong]
    y[largest] += GROSS * np.sign(weakest[largest])
    return y


def bound_figure(run: Run[MixedNormSettings], errors: pd.DataFrame) -> Figure:
    delta = run.settings.delta
    data = summarise(errors, ["rho", "bound"], amplification=("amplification", median))
    worse = errors["amplification"] > errors["doing_nothing"]
    data["aimed"] = errors.groupby("rho")["aimed"].max().to_numpy()
    data["doing_nothing"] = errors["doing_nothing"].median()
    data["worse_than_nothing"] = worse.groupby(errors["rho"]).mean().to_numpy()
    drawing, axes = style.panels()
    style.curve(
        axes,
        constants.amplification_curve(delta),
        "rho",
        "varpi",
        label=r"bound $\varpi$",
        **style.look("bound"),
    )
    style.curve(axes, data, "rho", "amplification", label="random errors", **style.look("mixed"))
    style.curve(
        axes,
        data,
        "rho",
        "aimed",
        label="aimed errors, worst trial",
        marker="x",
        color=style.VERMILION,
    )
    axes.axhline(data["doing_nothing"][0], **doing_nothing.line(ZERO.name))
    axes.axvline(constants.recoverable_share(delta), color=style.GREY, linestyle="--")
    axes.set(xlabel=r"share of wrong readings $\rho$", yscale="log")
    axes.set_ylabel(r"$\sqrt{m}\,\|\hat x - x\|_2 \,/\, \epsilon$")
    style.legend_below(drawing, 2)
    covered = data["rho"] < constants.recoverable_share(delta)
    typical = errors.groupby("rho")["amplification"].median()
    return Figure(
        "bound_tightness",
        drawing,
        data,
        f"""Theorem 2.1 beside the measured error, with {READINGS} readings, δ = {delta:g} and gross
        errors {GROSS / NOISE:,.0f} times the noise (median of {errors["trial"].nunique()} trials,
        95% band). The guarantee ends at the dashed line. The count is for random errors.
        {doing_nothing.remark(ZERO.name, worse)}""",
        "The bound and the measured amplification of noise against the share of wrong readings.",
        shows=f"""Where the bound applies, random errors amplify the noise at most
        {typical[covered.to_numpy()].max():.1f} times in the median, and aimed ones at most
        {data["aimed"].max():.1f} times.""",
    )


def _largest_useful_share(errors: pd.DataFrame) -> float:
    typical = errors.groupby("rho")["amplification"].median()
    return float(max(typical.index[typical < errors["doing_nothing"].median()], default=0))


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
            depends_on=(),
            note=f"""At δ = {delta:g} the bound covers up to
            {constants.recoverable_share(delta):.2%} of wrong readings. It is cautious: with
            random errors {GROSS / NOISE:,.0f} times the noise, the state error is typically
            smaller than the state even when {_largest_useful_share(errors):.0%} are wrong""",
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
