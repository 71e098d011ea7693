"""The guarantees beside what sampled matrices really do."""

import math

import numpy as np
import pandas as pd

from papers import bounds
from papers.estimators.mixed_norm import mixed_norm
from papers.lab import style
from papers.lab.claims import Claim
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import exact, mean, median, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data import constants
from papers.studies.linear_bad_data.gaussian import GaussianProblem
from papers.studies.linear_bad_data.settings import MixedNormSettings

# The theory is asymptotic, so these matrices are larger than those of the paper's experiments.
READINGS = 400
DELTAS = (0.1, 0.3, 0.5, 0.7, 0.9)
# Shares of wrong readings, as multiples of the largest that the bound covers.
MULTIPLES = (0, 0.25, 0.5, 0.75, 1.5, 3, 4.5, 6, 7.5)
NOISE, GROSS = 0.01, 100.0


def subspaces(run: Run[MixedNormSettings]) -> pd.DataFrame:
    def trial(rng: np.random.Generator) -> list[dict[str, float]]:
        rows = []
        for delta in DELTAS:
            matrix = rng.standard_normal((READINGS, round(delta * READINGS)))
            smallest = math.sqrt(np.linalg.eigvalsh(matrix.T @ matrix)[0] / READINGS)
            ratio = bounds.smallest_euclidean_ratio(matrix, starts=8)
            rows.append({"delta": delta, "ratio": ratio, "singular": smallest})
        return rows

    return run.simulate("subspaces", trial, 20)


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
    return Figure(
        "alpha_tightness",
        drawing,
        data,
        f"""The guarantee, and the least ratio that a local search finds in the range of a Gaussian
        matrix with {READINGS} rows (mean of {found["trial"].nunique()}, 95% band).""",
        "The guaranteed constant and the smallest ratio found, against the states per reading.",
    )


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
    half = found[found["delta"] == 0.5]
    excess = mean(half["ratio"] / bounds.almost_euclidean_constant(0.5))
    singular = mean(half["singular"] / bounds.smallest_singular_value(0.5))
    return [
        Claim(
            id="alpha_is_sharp",
            where="Abstract, Section III",
            statement="α* is a sharp lower bound for the range of a Gaussian matrix",
            published="sharp",
            measured=excess,
            rule="at δ = 0.5, the least ratio found is 1 to 1.25 times α*",
            holds=excess.within(1, 1.25),
            depends_on=("trials",),
            note="A search can miss the spikiest vector, so the true gap is no wider than this",
        ),
        Claim(
            id="singular_value",
            where="Section IV",
            statement=r"$\sigma_{\min} / \sqrt{m}$ tends to $1 - \sqrt{\delta}$",
            published="ratio 1",
            measured=singular,
            rule=f"with {READINGS} readings and δ = 0.5, the ratio is within 10% of 1",
            holds=singular.within(0.9, 1.1),
            depends_on=("trials",),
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
        rows = []
        for wrong in counts:
            x = mixed_norm(draw.H, draw.readings(NOISE, wrong, GROSS), eps=eps).x
            gain = float(np.linalg.norm(x - draw.x)) * math.sqrt(READINGS) / eps
            rows.append({"rho": wrong / READINGS, "amplification": gain})
        return rows

    errors = run.simulate("bound", trial, 20)
    return errors.assign(bound=[bounds.error_amplification(delta, rho) for rho in errors["rho"]])


def bound_figure(run: Run[MixedNormSettings], errors: pd.DataFrame) -> Figure:
    delta = run.settings.delta
    data = summarise(errors, ["rho", "bound"], amplification=("amplification", median))
    drawing, axes = style.panels()
    style.curve(
        axes,
        constants.amplification_curve(delta),
        "rho",
        "varpi",
        label=r"bound $\varpi$",
        **style.look("bound"),
    )
    style.curve(axes, data, "rho", "amplification", label="measured", **style.look("mixed"))
    axes.axvline(constants.recoverable_share(delta), color=style.BLACK, linestyle=":")
    axes.set(xlabel=r"share of wrong readings $\rho$", yscale="log")
    axes.set_ylabel(r"$\sqrt{m}\,\|\hat x - x\|_2 \,/\, \epsilon$")
    style.legend_below(drawing)
    return Figure(
        "bound_tightness",
        drawing,
        data,
        f"""Theorem 2.1 beside the measured error, with {READINGS} readings, δ = {delta:g} and gross
        errors {GROSS / NOISE:,.0f} times the noise (median of {errors["trial"].nunique()} trials,
        95% band). The guarantee ends at the dotted line.""",
        "The bound and the measured amplification of noise against the share of wrong readings.",
    )


def slack(errors: pd.DataFrame) -> float:
    """Return the least factor by which the bound exceeded a measured error."""
    return float((errors["bound"] / errors["amplification"]).min())


def bound_claims(run: Run[MixedNormSettings], errors: pd.DataFrame) -> list[Claim]:
    clean = errors[errors["rho"] == 0]
    plain = clean["amplification"].max() * bounds.smallest_singular_value(run.settings.delta)
    rng = run.rng("balance")
    # Heavy tails put much of a vector's mass on few entries, which is the hard case.
    sizes = -np.sort(-np.abs(rng.standard_t(2, (1000, 50))), axis=1)
    alphas = sizes.sum(axis=1) / np.linalg.norm(sizes, axis=1) / math.sqrt(50)
    promised = np.array([bounds.guaranteed_balance(alpha, 2 / 50) for alpha in alphas])
    reached = np.max(promised * sizes[:, :2].sum(axis=1) / sizes[:, 2:].sum(axis=1))
    return [
        Claim(
            id="error_bound",
            where="Theorem 2.1, Fig. 2",
            statement="The state error stays below the bound of Theorem 2.1",
            published="an upper bound",
            measured=exact(float(f"{1 / slack(errors):.2g}")),
            rule="the largest ratio of error to bound, over all trials that it covers, is below 1",
            holds=slack(errors) > 1,
            depends_on=(),
        ),
        Claim(
            id="clean_bound",
            where="Section II",
            statement=r"Without gross errors, the error is at most $\epsilon / \sigma_{\min}$",
            published="an upper bound",
            measured=exact(round(plain, 2)),
            rule="the largest ratio of error to bound is below 1",
            holds=plain < 1,
            depends_on=(),
            note="Here (II.1) has many minimisers; the bound is for least squares, which is one",
        ),
        Claim(
            id="balance",
            where="Theorem 4.1, (IV.1)",
            statement="The almost Euclidean constant gives a lower bound on C",
            published="a lower bound",
            measured=exact(round(reached, 3)),
            rule="over 1,000 heavy-tailed vectors, the largest ratio of bound to C is at most 1",
            holds=reached <= 1,
            depends_on=(),
        ),
    ]


def summary(run: Run[MixedNormSettings], errors: pd.DataFrame) -> str:
    share = constants.recoverable_share(run.settings.delta)
    return f"""The paper's bound covers errors of any size in up to {share:.1%} of the readings at
    δ = {run.settings.delta:g}, and is at least {slack(errors):.0f} times the error that we
    measure."""
