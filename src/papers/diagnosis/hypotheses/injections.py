"""A load or source that the network file lacks: let a zero injection yield to the readings."""

from dataclasses import replace

import numpy as np

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution, trial_of
from papers.errors import counted
from papers.estimators.residuals import analyse, normalized_limit
from papers.grid import Kind
from papers.solvers.least_squares import has_noise

# An empty bus seldom injects, so its test raises far fewer false alarms than that of the meters.
SHARE_OF_ALPHA = 0.02
# A zero that is let go keeps this many times the deviation of the meters around it...
VAGUE = 100
# ... and the readings determine the injection if they leave less than this share of that.
DETERMINED = 0.1
# Buses whose evidence is this close to the strongest cannot be told from it.
AS_STRONG = 0.9
# If so many of the buses tested inject, the file does not list its loads.
WIDESPREAD_SHARE, WIDESPREAD_COUNT = 0.2, 3


def with_injections_believed(
    converted: ConvertedNetwork, found: Solution, alpha: float
) -> Problem | None:
    """Return the problem without the zeros that the readings refute, or None if they refute none.

    A bus injects if that explains the readings more simply than bad meters do. The test is the same
    whichever method gave ``found``.
    """
    problem = found.problem
    if not len(problem.assumed):
        return None
    limit = normalized_limit(len(problem.assumed), SHARE_OF_ALPHA * alpha)
    if found.fit.converged and not _suspicious(found, limit):
        return None
    loose = _loosened(problem)
    held, free = (
        trial_of(replace(problem, sigma=s), "robust", alpha) for s in (problem.sigma, loose)
    )
    if not free.fit.converged:
        return None
    disputed = held.fit.bad & ~free.fit.bad
    rows, spread = _assumed(problem), np.sqrt(free.own.fitted_variance)
    determined = rows & (spread < DETERMINED * loose)
    shown = _at_same_nodes(problem, determined & (np.abs(free.fit.residual) > limit * spread))
    released = np.where(determined, np.inf, loose)

    # P and Q of one bus are one cause.
    if (causes := shown.sum() // 2 or int(shown.any())) >= max(
        WIDESPREAD_COUNT, WIDESPREAD_SHARE * determined.sum() / 2
    ):
        return _released(converted, problem, shown, shown | determined, released)
    # With equal evidence a reading of power is believed, as it would be without the assumption.
    powers = not disputed.any() or (problem.grid_model.meters.kind[disputed] < Kind.I).any()
    strongest = _strongest(held, disputed, limit)
    for chosen, count, wins_tie in ((shown, causes, powers), (strongest, 1, False)):
        if not chosen.any():
            continue
        revised = _released(converted, problem, chosen, chosen, released)
        trial = trial_of(revised, "robust", alpha)
        saving = (held.cost(limit**2) - trial.cost(limit**2)) / limit**2 - count
        if saving > 0.5 or (saving > -0.5 and wins_tie and not disputed.any()):
            return revised
        if saving > -0.5 and wins_tie:
            return _with_rival(converted, revised, disputed, trial.fit.x - held.fit.x)
    return None


def _suspicious(found: Solution, limit: float) -> bool:
    """Say whether a zero strains the fit, or a reading is flagged only because of the zeros."""
    problem, fit = found.problem, found.fit
    strain = found.own.factor.normalized_multipliers(fit.residual)[problem.assumed]
    if np.abs(strain).max() > limit:
        return True
    if not fit.bad.any():
        return False
    free = Solution(replace(problem, sigma=_loosened(problem)), fit)
    return bool((np.abs(free.put_back[fit.bad]) < limit).any())


def _strongest(held: Solution, disputed: Mask, limit: float) -> Mask:
    """Mark the zeros that strain the fit most once the ``disputed`` readings are put back."""
    problem = held.problem
    sigma = np.where(disputed, problem.sigma, held.kept_sigma)
    factor = analyse(held.jacobian, held.fit.residual, sigma).factor
    strain = np.abs(factor.normalized_multipliers(held.fit.residual)) * _assumed(problem)
    return _at_same_nodes(problem, strain > max(limit, AS_STRONG * strain.max()))


def _loosened(problem: Problem) -> Vector:
    """Return the deviations with each assumed zero as a vague reading."""
    network, meters = problem.topology.network, problem.grid_model.meters
    site, sigma = meters.buses(network), problem.sigma.copy()
    powers = has_noise(sigma) & np.isin(meters.kind, (Kind.P, Kind.Q, Kind.I))
    usual = np.median(sigma[powers]) if powers.any() else 0.01
    # A huge deviation switches a meter off, and says nothing about its neighbourhood.
    powers &= sigma < 1e4 * usual
    here = np.full(network.n_buses, usual)
    np.maximum.at(here, site[powers], sigma[powers])
    around = here.copy()
    np.maximum.at(around, network.ends, here[network.ends[:, ::-1]])
    sigma[problem.assumed] = VAGUE * around[site[problem.assumed]]
    return sigma


def _assumed(problem: Problem) -> Mask:
    return np.bincount(problem.assumed, minlength=len(problem.y)) > 0


def _at_same_nodes(problem: Problem, rows: Mask) -> Mask:
    node = problem.grid_model.meters.index
    return _assumed(problem) & np.isin(node, node[rows])


def _released(
    converted: ConvertedNetwork, problem: Problem, named: Mask, rows: Mask, sigma: Vector
) -> Problem:
    buses = _named(converted, problem.grid_model.meters.index[named])
    where = "at" if np.isinf(sigma[named]).all() else "at or near"
    note = (
        f"the readings show an injection {where} {buses}, where the network has nothing "
        "connected; they are believed"
    )
    return replace(
        problem,
        sigma=np.where(rows, sigma, problem.sigma),
        zeros=problem.zeros[~rows[problem.zeros]],
        assumed=problem.assumed[~rows[problem.assumed]],
        notes=(*problem.notes, note),
    )


def _named(converted: ConvertedNetwork, nodes: Indices) -> str:
    marks = np.bincount(nodes, minlength=len(converted.empty)) > 0
    return counted("bus", "buses", converted.buses_in(marks))


def _with_rival(
    converted: ConvertedNetwork, problem: Problem, meters: Mask, shift: Vector
) -> Problem:
    sites = problem.grid_model.meters.buses(problem.topology.network)[meters]
    note = f"{problem.notes[-1]}, though a bad meter at {_named(converted, sites)} fits as well"
    return replace(problem, notes=(*problem.notes[:-1], note), extra_variance=shift**2 / 2)
