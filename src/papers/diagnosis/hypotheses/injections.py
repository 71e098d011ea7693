"""A load or source that the network file lacks: let a zero injection yield to the readings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from papers.arrays import Mask, Vector
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution, trial_of
from papers.errors import counted
from papers.estimators.residuals import normalized_limit
from papers.grid import Kind
from papers.grid.network import components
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
# With so many other meters bad, one more is likelier than a load that explains as much.
MANY_BAD = 5
# From this many rows on, the linearised problem decides whether refits are worth their time.
MANY_ROWS = 10_000


def with_injections_believed(
    converted: ConvertedNetwork, found: Solution, method: str, alpha: float
) -> Problem | None:
    """Return the problem without the zeros that the readings refute, or None if they refute none.

    A bus injects if that explains the readings more simply than bad meters do. The test is the same
    whichever ``method`` gave ``found``.
    """
    problem = found.problem
    if not len(problem.assumed):
        return None
    limit = strain_limit(len(problem.assumed), alpha)
    linear = partial(_linearised, found, limit)
    if found.fit.converged and np.abs(_strain(found)).max() <= limit:
        if not found.fit.bad.any():
            return None
        free = linear(_loosened(problem))
        if np.array_equal(free.fit.bad, found.fit.bad):
            return None
        if len(problem.y) >= MANY_ROWS and not _weighed(converted, found, free, linear, limit):
            return None
    refit = partial(trial_of, method="robust", alpha=alpha)
    held = found if method == "robust" else refit(problem)
    return _weighed(converted, held, refit(_loosened(problem)), refit, limit)


def strain_limit(assumed: Any, alpha: float) -> Any:
    """Return the normalized multiplier beyond which one of so many zeros is in doubt."""
    return normalized_limit(assumed, SHARE_OF_ALPHA * alpha)


def zeros_wreck(found: Solution, alpha: float, **options: Any) -> bool:
    """Say whether most flags of a robust fit go once the assumed zeros are let go."""
    if not (len(found.problem.assumed) and found.fit.bad.any()):
        return False
    free = trial_of(_loosened(found.problem), "robust", alpha, **options).fit
    return bool(free.converged and 2 * free.bad.sum() < found.fit.bad.sum())


def _weighed(
    converted: ConvertedNetwork,
    held: Solution,
    free: Solution,
    refit: Callable[[Problem], Solution],
    limit: float,
) -> Problem | None:
    """Compare the fit with the zeros ``held`` to fits that let go of those that ``free`` doubts."""
    if not free.fit.converged:
        return None
    problem, loose, spread = held.problem, free.problem.sigma, np.sqrt(free.own.fitted_variance)
    determined = _assumed(problem) & (spread < DETERMINED * loose)
    shown = _at_same_nodes(problem, determined & (np.abs(free.analysis.residual) > limit * spread))
    released = np.where(determined, np.inf, loose)
    if _nodes(problem, shown).sum() >= max(
        WIDESPREAD_COUNT, WIDESPREAD_SHARE * _nodes(problem, determined).sum()
    ):
        return _released(converted, problem, shown, shown | determined, released)

    # With equal evidence a reading of power is believed, as it would be without the assumption.
    disputed = held.fit.bad & ~free.fit.bad & held.fit.converged
    powers = not disputed.any() or (problem.grid_model.meters.kind[disputed] < Kind.I).any()
    believed = bool(powers and free.fit.bad.sum() < MANY_BAD)
    shown = _simpler_than_meters(problem, shown, disputed, believed)
    candidates = [(shown, _nodes(problem, shown).sum(), believed)]
    candidates += [(_strongest(held, disputed, limit), 1, False)]
    for chosen, causes, wins_tie in candidates:
        if not chosen.any():
            continue
        revised = _released(converted, problem, chosen, chosen, released)
        trial = refit(revised)
        saving = (held.cost(limit**2) - trial.cost(limit**2)) / limit**2 - causes
        if saving > 0.5 or (saving > -0.5 and wins_tie and not disputed.any()):
            return revised
        if saving > -0.5 and wins_tie:
            return _with_rival(converted, revised, disputed, trial.fit.x - held.fit.x)
    return None


def _linearised(found: Solution, limit: float, problem: Problem) -> Solution:
    """Carry a fit over to a ``problem`` with fewer zeros, clearing the flags that rest on those."""
    loose = Solution(problem, found.fit)
    bad = np.abs(loose.put_back) > limit
    same = np.array_equal(bad, found.fit.bad)
    return loose if same else Solution(problem, replace(found.fit, bad=bad))


def _strain(found: Solution) -> Vector:
    """Return the normalized multiplier of each assumed zero, and 0 for the other rows."""
    return found.own.strain * _assumed(found.problem)


def _simpler_than_meters(problem: Problem, shown: Mask, disputed: Mask, wins_tie: bool) -> Mask:
    """Drop each cluster of ``shown`` zeros that fewer ``disputed`` meters beside it explain."""
    network, nodes = problem.topology.network, _nodes(problem, shown)
    site = problem.grid_model.meters.buses(network)
    cluster = components(network.n_buses, *network.ends[nodes[network.ends].any(axis=1)].T)
    buses = np.bincount(cluster, nodes)
    meters = np.bincount(cluster[site[disputed]], minlength=len(buses))
    # With none beside it, the meters in dispute may lie further off.
    simpler = (meters > buses) | ((meters == buses) | (meters == 0)) & wins_tie
    return shown & (simpler | (not disputed.any()))[cluster[site]]


def _strongest(held: Solution, disputed: Mask, limit: float) -> Mask:
    """Mark the zeros that strain the fit most once the ``disputed`` readings are put back."""
    put_back = replace(held.fit, bad=held.fit.bad & ~disputed)
    strain = np.abs(_strain(Solution(held.problem, put_back)))
    return _at_same_nodes(held.problem, strain > max(limit, AS_STRONG * strain.max()))


def _loosened(problem: Problem) -> Problem:
    """Return the problem with each assumed zero as a vague reading."""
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
    return replace(problem, sigma=sigma)


def _assumed(problem: Problem) -> Mask:
    return np.bincount(problem.assumed, minlength=len(problem.y)) > 0


def _nodes(problem: Problem, rows: Mask) -> Mask:
    sites = problem.grid_model.meters.buses(problem.topology.network)[rows]
    return np.bincount(sites, minlength=len(problem.live)) > 0


def _at_same_nodes(problem: Problem, rows: Mask) -> Mask:
    node = problem.grid_model.meters.index
    return _assumed(problem) & np.isin(node, node[rows])


def _released(
    converted: ConvertedNetwork, problem: Problem, named: Mask, rows: Mask, sigma: Vector
) -> Problem:
    buses = _named(converted, problem, named)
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
        unlisted=tuple(np.flatnonzero(_nodes(problem, named)).tolist()),
    )


def _named(converted: ConvertedNetwork, problem: Problem, rows: Mask) -> str:
    return counted("bus", "buses", converted.buses_in(_nodes(problem, rows)))


def _with_rival(
    converted: ConvertedNetwork, problem: Problem, meters: Mask, shift: Vector
) -> Problem:
    rival = f"a bad meter at {_named(converted, problem, meters)}"
    notes = (*problem.notes[:-1], f"{problem.notes[-1]}, though {rival} fits as well")
    return replace(problem, notes=notes, extra_variance=shift**2 / 2, unlisted_rival=rival)
