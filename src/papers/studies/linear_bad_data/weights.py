"""What the weight does: one problem's whole path, and the paper's Figs. 3 and 4."""

import math

import numpy as np
import pandas as pd
from scipy import optimize

from papers.estimators.mixed_norm import mixed_norm, mixed_norm_path
from papers.lab import style
from papers.lab.claims import Claim, Control
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.linear_bad_data import gaussian, ranking
from papers.studies.linear_bad_data.gaussian import GaussianProblem
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import LARGE, MIDDLE, RESOLUTION, SMALL, Sweep

TRIALS = 50
# The share of bad data in the one Gaussian experiment for which the paper names it.
SPARSE_SHARE = 12 / 150


def one_problem(run: Run[MixedNormSettings]) -> tuple[GaussianProblem, np.ndarray]:
    s = run.settings
    draw = GaussianProblem.of(run.rng("one problem"), s.readings, s.states)
    return draw, draw.readings(s.sigma, s.wrong, s.error_sigma)


def path_figure(run: Run[MixedNormSettings]) -> Figure:
    s, (draw, y) = run.settings, one_problem(run)
    root, lam = math.sqrt(s.readings), s.lams[MIDDLE]
    lams = np.linspace(0, 1.15 * root, 80)
    distances, fit = draw.distances(y, lams.tolist()), mixed_norm(draw.H, y, lam)
    residual, threshold = y - draw.H @ fit.x, np.abs(fit.noise).max()
    drawing, (left, right) = style.panels(1, 2)
    wrong, number = np.arange(s.readings) < s.wrong, np.arange(1, s.readings + 1)
    left.axhspan(-threshold, threshold, color=style.BLUE, alpha=0.2, label=r"within $\pm\tau$")
    left.plot(number[~wrong], residual[~wrong], ".", color=style.GREY, label="sound reading")
    left.plot(number[wrong], residual[wrong], "x", color=style.BLACK, label="gross error")
    left.set(title=f"Residuals at $\\lambda = {lam:g}$", xlabel="reading", ylabel="residual $r_i$")
    right.plot(lams, distances, color=style.look("mixed")["color"])
    for method, label, span in (
        ("wls", "least squares", (0, 1)),
        ("lav", "least absolute value", (root, lams[-1])),
    ):
        right.axvspan(*span, color=style.look(method)["color"], alpha=0.25, label=label)
    right.set(title="The whole path", xlabel=r"weight $\lambda$", ylabel="state error")
    gaussian.ZERO.draw(right)
    right.set_ylim(bottom=0)
    style.legend_below(drawing)
    data = pd.concat(
        [
            pd.DataFrame({"reading": number, "residual": residual}),
            pd.DataFrame({"lam": lams, "error": distances, "doing_nothing": gaussian.ZERO.error}),
        ]
    )
    return Figure(
        "one_problem",
        drawing,
        data,
        f"""One Gaussian problem with {s.readings} readings, {s.states} states, noise of {s.sigma:g}
        and gross errors in the first {s.wrong} readings. {gaussian.ZERO.remark(distances)}""",
        "Residuals of one fit with the threshold band, and the state error against the weight.",
        shows=f"""At λ = {lam:g} the threshold is τ = {threshold:.2g}, and
        {np.sum(np.abs(fit.errors[wrong]) > RESOLUTION)} of the {s.wrong} wrong readings lie outside
        the band. The state error is {distances[0]:.2f} for least squares, {distances[-1]:.2f} for
        least absolute value, and {distances.min():.2f} at the best weight.""",
        digits=3,
    )


def solver_agreement(run: Run[MixedNormSettings]) -> Prose:
    (draw, y), lam = one_problem(run), run.settings.lams[MIDDLE]
    path, ecos = (mixed_norm(draw.H, y, lam, solver=s).objective for s in ("path", "ecos"))
    return Prose(
        f"On the problem above, the path finds the minimum {path:.3f} and ECOS {ecos:.3f}."
    )


def limit_distances(run: Run[MixedNormSettings], small: float, large: float) -> np.ndarray:
    """Return how far two weights' states (rows) are from least squares and from LAV (columns)."""
    draw, y = one_problem(run)
    dual = optimize.linprog(y, A_eq=draw.H.T, b_eq=np.zeros(len(draw.x)), bounds=(-1, 1))
    limits = np.array([np.linalg.lstsq(draw.H, y)[0], dual.eqlin.marginals])
    states = mixed_norm_path(draw.H, y, [small, large])
    return np.round(np.linalg.norm(states[:, None] - limits, axis=2), 6)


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


def sign_flips(run: Run[MixedNormSettings]) -> Sweep:
    return gaussian.by_noise(run, gaussian.search_grid(run.settings), 2 * TRIALS, flips=True)


def growing_share(run: Run[MixedNormSettings]) -> Sweep:
    return gaussian.by_share(run, TRIALS)


def flip_claim(sweep: Sweep) -> Claim:
    return gaussian.best_lam_claim("Fig. 3", sweep, (*gaussian.BY_NOISE, *gaussian.SEARCH))


def share_claim(sweep: Sweep) -> Claim:
    level, useful = _sparse_level(sweep), sweep.useful()
    found = ranking.beats(sweep, MIDDLE, [SMALL, LARGE], level)
    return Claim(
        id="mix_beats_both",
        role="main",
        where="Section II, Fig. 4",
        statement="""With noise and sparse bad data, the mix is more accurate than least squares
        and than least absolute value""",
        published="a smaller error than both",
        quantity=f"""mean error of the mix at ρ = {sweep.levels[level]:g} over that of its better
        rival""",
        measured=found.measured,
        rule=f"""at ρ = {sweep.levels[level]:g}, the nearest to the 12 in 150 of Fig. 3, the ratio
        of the middle λ's mean error to each rival's is {ranking.BEATS}""",
        holds=found.holds,
        control=Control.of(
            "least squares takes the mix's place",
            ranking.beats(sweep, SMALL, [MIDDLE, LARGE], level),
        ),
        depends_on=gaussian.BY_SHARE,
        note=f"""The mix {"gains" if found.measured.value < 1 else "loses"}
        {abs(1 - found.measured.value):.1%} on the better rival. It leads at
        {np.sum(sweep.leaders()[useful] == MIDDLE)} of the {useful.sum()} shares at which some
        weight beats answering 0. The paper states no range of ρ""",
        headline=True,
    )


def _sparse_level(sweep: Sweep) -> int:
    return int(np.abs(np.array(sweep.levels) - SPARSE_SHARE).argmin())
