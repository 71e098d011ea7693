"""What can go wrong in a comparison, by name. Each fault turns an honest draw into another."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from papers.arrays import Indices, Mask, Vector
from papers.contest import network_faults
from papers.contest.draws import Draw, NoPlaceError, operating_point
from papers.grid import Kind, Place

if TYPE_CHECKING:
    from papers.contest.scenario import Scenario

# Faint errors are this much smaller than gross ones: one snapshot barely shows them.
FAINT = 0.2
LEVERAGE_SHARE = 0.2
# Student's law with so many degrees of freedom has a variance, but no fourth moment.
TAIL_FREEDOM = 3
CORRELATION = 0.6
# The load at which a station froze, over today's.
FROZEN_LEVELS = (0.6, 0.9)


def _random(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    return draw.with_errors(_planted(draw, np.arange(draw.bench.m), scenario, rng))


def _faint(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    return draw.with_errors(FAINT * _planted(draw, np.arange(draw.bench.m), scenario, rng))


def _persistent(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    draw = _faint(draw, scenario, rng)
    later = (Draw.honestly(draw.bench, scenario.noise, rng) for _ in range(1, scenario.snapshots))
    return replace(draw, later=tuple(each.y + draw.y - draw.honest for each in later))


def _leverage(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    # Rounded, so that twin meters keep their order on any machine.
    order = np.argsort(-draw.bench.leverage.round(9), kind="stable")
    highest = order[: _count(draw, max(LEVERAGE_SHARE, scenario.share))]
    return draw.with_errors(_planted(draw, highest, scenario, rng))


def _reversed(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    powers = np.isin(draw.bench.readings.meters.kind, (Kind.P, Kind.Q)) & (draw.noise > 0)
    sizes = 2 * np.abs(draw.y) / np.where(powers, draw.noise, np.inf)
    # Reversing a power near zero is no gross error. If all are small, the larger half must do.
    least = scenario.error_size[0]
    if sizes.max() < least and powers.any():
        least = np.median(sizes[powers])
    pool = np.flatnonzero(powers & (sizes >= least))
    chosen = _chosen(draw, rng.permutation(pool)[:, None], _count(draw, scenario.share))
    return draw.with_errors(-2 * draw.y * chosen)


def _agreeing(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    """Add the same error to a flow and to the injection that feeds it."""
    readings = draw.bench.readings
    quantity = list(zip(readings.meters.kind, readings.vertex, strict=True))
    injection = {quantity[i]: i for i in np.flatnonzero(readings.injections)}
    # One flow for each injection, so that no two pairs share a meter.
    flows = rng.permutation(np.flatnonzero(readings.meters.place != Place.BUS))
    flow = {quantity[i]: i for i in flows}
    pairs = [(flow[key], injection[key]) for key in injection if key in flow]
    rows = rng.permutation(np.array(pairs, np.intp).reshape(-1, 2))
    errors = np.zeros(draw.bench.m)
    errors[rows] = (_gross(scenario, len(rows), rng) * draw.noise[rows].max(axis=1))[:, None]
    return draw.with_errors(errors * _chosen(draw, rows, max(_count(draw, scenario.share) // 2, 1)))


def _stealth(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    """Make every meter report a state in which one bus is turned by a small angle."""
    bench, problem, shift = draw.bench, draw.bench.problem, np.zeros_like(draw.x)
    grid = problem.grid_model
    # An exact zero nearby would give the attack away.
    exact = problem.model.jacobian(draw.x)[np.flatnonzero(problem.sigma == 0)]
    pool = np.flatnonzero((abs(exact).T @ np.ones(exact.shape[0]))[: grid.free.sum()] == 0)
    if not len(pool):
        raise NoPlaceError("no bus can be turned without breaking an exact reading")
    shift[rng.choice(pool)] = 1
    slopes = (problem.model.jacobian(draw.x) @ shift)[: bench.m]
    pull = np.divide(np.abs(slopes), draw.noise, where=draw.noise > 0, out=np.zeros(bench.m))
    errors = bench.exact(draw.x + shift * _gross(scenario, 1, rng) / pull.max()) - draw.exact
    errors[np.abs(errors) <= 1e-9 * draw.noise] = 0
    return replace(draw.with_errors(errors), undone=True)


def _frozen(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    """Whole stations still send what they read at a lower load, and so agree with themselves."""
    bench = draw.bench
    _, before = operating_point(bench, draw.level * rng.uniform(*FROZEN_LEVELS))
    station, frozen = bench.readings.vertex, np.zeros(bench.m, bool)
    for each in rng.permutation(np.unique(station)):
        rows = np.flatnonzero((frozen | (station == each)) & (draw.noise > 0))
        if bench.dispensable(rows)[rows].all():
            frozen[rows] = True
        if frozen.sum() >= _count(draw, scenario.share):
            break
    if not frozen.any():
        raise NoPlaceError("the state can do without no station's readings")
    return replace(draw.with_errors(frozen * (bench.exact(before) - draw.exact)), bad=frozen)


def _heavy_tailed(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    """Student's noise is Gaussian with a random deviation, which the oracle is told."""
    factors = np.sqrt((TAIL_FREEDOM - 2) / rng.chisquare(TAIL_FREEDOM, draw.bench.m))
    heavy = draw.with_honest(draw.exact + factors * (draw.y - draw.exact))
    return replace(heavy, noise=factors * draw.noise)


def _correlated(draw: Draw, scenario: "Scenario", rng: Generator) -> Draw:
    """The meters of a station share a part of their noise, and each keeps its deviation."""
    station = draw.bench.readings.vertex
    shared = draw.noise * rng.normal(size=station.max() + 1)[station]
    own = draw.y - draw.exact
    return draw.with_honest(draw.exact + CORRELATION**0.5 * shared + (1 - CORRELATION) ** 0.5 * own)


def _count(draw: Draw, share: float) -> int:
    return max(round(share * draw.bench.m), 1)


def _gross(scenario: "Scenario", count: int, rng: Generator) -> Vector:
    """Return errors of either sign, in standard deviations."""
    return rng.choice([-1, 1], count) * rng.uniform(*scenario.error_size, count)


def _planted(draw: Draw, pool: Indices, scenario: "Scenario", rng: Generator) -> Vector:
    chosen = _chosen(draw, rng.permutation(pool)[:, None], _count(draw, scenario.share))
    return chosen * draw.noise * _gross(scenario, len(chosen), rng)


def _chosen(draw: Draw, groups: Indices, count: int) -> Mask:
    """Mark the first ``count`` rows of meters in ``groups`` that the oracle can do without."""
    taken = groups[:0]
    while len(taken) < count and len(groups):
        fresh, groups = np.split(groups, [count - len(taken)])
        taken = np.concatenate([taken, fresh])
        taken = taken[draw.bench.dispensable(taken.ravel())[taken].all(axis=1)]
    if not len(taken):
        raise NoPlaceError("it finds no meter to spoil that the state can do without")
    return np.isin(np.arange(draw.bench.m), taken)


FAULTS: dict[str, Callable[[Draw, "Scenario", Generator], Draw]] = {
    "clean": lambda draw, *_: draw,
    "random": _random,
    "reversed": _reversed,
    "agreeing": _agreeing,
    "leverage": _leverage,
    "persistent": _persistent,
    "stealth": _stealth,
    "faint": _faint,
    "frozen": _frozen,
    "heavy-tailed": _heavy_tailed,
    "correlated": _correlated,
    "status": lambda draw, _, rng: network_faults.with_a_wrong_status(draw, rng),
    "tap": lambda draw, _, rng: network_faults.with_a_tap_moved(draw, rng),
}
