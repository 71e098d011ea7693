r"""The geometry of ammeters: each confines :math:`P + jQ` at its branch end to a ring.

The other readings say roughly where on the ring the flow lies. They may leave a second place, or an
arc so long that it bends away from the linearised model.
"""

from collections.abc import Iterator

import numpy as np

from papers.arrays import Complex, Indices, Mask, Matrix, Vector
from papers.diagnosis.solution import Solution
from papers.grid import Kind
from papers.solvers.least_squares import Jacobian, factorize, weights_of

TURNS = np.exp(2j * np.pi * np.arange(180) / 180)
# A flow cannot leave its ring. A reading of it with this many radii as deviation says so, faintly.
RADII_OF_BOUND = 10
# Radians of doubt below which a current's angle is settled, and above which its arc is long.
SETTLED, LONG_ARC = 0.05, 0.2
# An arc is probed if the ammeters seem to shorten it by this factor.
NARROWED = 1.3
# A place on the ring is tried if the other readings alone raise J by less than this for it.
WORTH_TRYING = 25.0
# A flow counts as turned if it moves by this share of its radius, and by this many deviations.
TURNED_SHARE, TURNED_SIGMAS = 0.25, 4.0
# A gap is a square, and strays further than a Gaussian error: its variance counts this many times.
HEAVY_TAIL = 2
RINGS_AT_ONCE = 128


class Rings:
    """The branch ends at which a current or a power factor is read, but no angle."""

    def __init__(self, found: Solution, rows: Indices) -> None:
        self.found, problem = found, found.problem
        grid, x = problem.grid_model, found.fit.x
        meters, used = grid.meters, problem.sigma < np.inf
        self.ends = meters[rows]
        p, q = self.ends.reading(Kind.P), self.ends.reading(Kind.Q)
        self.model = problem.shares.model(grid.with_meters(p + q + p))
        self.rows = grid.m + np.arange(3 * len(rows)).reshape(3, -1)
        self.H = _with_sums(self.model.jacobian(x), self.rows)
        self.flow = self.flows(x)

        self.ammeter = meters.at_same_end(self.ends, used & (meters.kind == Kind.I))
        self.factor_meter = meters.at_same_end(self.ends, used & (meters.kind == Kind.PF))
        read, voltage = self.ammeter >= 0, x[: grid.n][-len(problem.live) :]
        voltage = np.abs(voltage[self.ends.buses(grid.network)])
        self.radius = np.where(read, np.abs(problem.y[self.ammeter]) * voltage, np.abs(self.flow))
        self.width = np.where(read, problem.sigma[self.ammeter], 0) + 1e-9
        blind = meters.kind == Kind.PF
        blind |= (meters.kind == Kind.I) & (self.ends.at_same_end(meters, read) >= 0)
        self.posterior = _Linearised(self, found.kept_sigma)
        self.prior = _Linearised(self, np.where(blind, np.inf, found.kept_sigma))

    def flows(self, x: Vector) -> Complex:
        p, q, _ = self.model.h(x)[self.rows]
        return p + 1j * q

    def turned(self, one: Complex, other: Complex) -> Mask:
        least = np.maximum(TURNED_SHARE * self.radius, TURNED_SIGMAS * self.width)
        return np.abs(one - other) > least

    def places(self) -> Iterator[tuple[float, int, complex]]:
        """Yield the other places worth trying, as their cost, their ring and the flow there.

        First come the second minima that a ring has by itself. Two rings in a row have a mirror
        solution that neither shows alone, so the longest arcs are then probed, at an unknown cost.
        """
        doubt = np.sqrt(np.trace(self.prior.covariance, axis1=1, axis2=2))
        unsettled = (doubt > SETTLED * self.radius) & (self.radius > TURNED_SIGMAS * self.width)
        # A power factor leaves only the flow's mirror images.
        mirrored = (self.factor_meter >= 0) & ~self.found.fit.bad[self.factor_meter]
        minima = []
        for ring in np.flatnonzero(unsettled).tolist():
            flow = self.flow[ring]
            if mirrored[ring]:
                flows = np.array([flow.conjugate(), -flow.conjugate(), -flow])
            else:
                flows = self.radius[ring] * TURNS
                cost = self._cost(ring, flows)
                flows = flows[(cost < np.roll(cost, 1)) & (cost <= np.roll(cost, -1))]
            flows = flows[np.abs(flows - flow) > TURNED_SHARE * self.radius[ring]]
            costs = self._cost(ring, flows) - self._cost(ring, np.array([flow]))
            minima += [(c, ring, f) for c, f in zip(costs, flows, strict=True) if c < WORTH_TRYING]
        yield from sorted(minima, key=lambda place: place[:2])

        before, after = (np.sqrt(each.across(self.flow)) for each in (self.prior, self.posterior))
        narrowed = (before > LONG_ARC * self.radius) & (before > NARROWED * after) & unsettled
        rings = np.flatnonzero(narrowed & ~mirrored)
        urgency = before[rings] ** 2 / (after[rings] + self.width[rings]) / self.radius[rings]
        for ring in rings[np.argsort(-urgency, kind="stable")].tolist():
            yield from ((np.inf, ring, self.flow[ring] * turn) for turn in (1j, -1j))

    def moved_to(self, ring: int, flow: complex) -> Vector:
        """Return the state in which this flow has moved, and the rest follows at least cost."""
        change = flow - self.flow[ring]
        pull = np.linalg.lstsq(self.prior.covariance[ring], [change.real, change.imag])[0]
        return self.found.fit.x + self.prior.factor.influence(self.rows[:2, ring]) @ pull

    def _cost(self, ring: int, flows: Complex) -> Vector:
        step = abs(TURNS[1] - 1)
        blur = (self.width[ring] ** 2 + (step * self.radius[ring]) ** 2) * np.eye(2)
        gap = np.array([(flows - self.prior.mean[ring]).real, (flows - self.prior.mean[ring]).imag])
        return (gap * np.linalg.solve(self.prior.covariance[ring] + blur, gap)).sum(axis=0)


class _Linearised:
    """The mean and the 2 × 2 covariance of each ring's flow, from readings with this ``sigma``."""

    def __init__(self, rings: Rings, sigma: Vector) -> None:
        bound = RADII_OF_BOUND * (np.maximum(rings.radius, np.abs(rings.flow)) + rings.width)
        weights = weights_of(np.concatenate([sigma, bound, bound, np.inf * bound]))
        self.factor = factorize(rings.H, weights)
        p, q, both = self.factor.fitted_variance()[rings.rows]
        mixed = np.clip((both - p - q) / 2, -np.sqrt(p * q), np.sqrt(p * q))
        self.covariance: Matrix = np.array([[p, mixed], [mixed, q]]).transpose(2, 0, 1)
        residual = np.append(rings.found.fit.residual, np.zeros(rings.rows.size))
        p, q, _ = (rings.H @ self.factor.solve(residual))[rings.rows]
        self.mean = rings.flow + p + 1j * q

    def across(self, flow: Complex) -> Vector:
        """Return the variance at right angles to each flow."""
        tangent = np.column_stack([-np.sin(np.angle(flow)), np.cos(np.angle(flow))])
        return np.maximum(np.einsum("ki,kij,kj->k", tangent, self.covariance, tangent), 0)


def rings_of(found: Solution) -> Rings | None:
    meters, used = found.problem.grid_model.meters, found.problem.sigma < np.inf
    unsigned = used & np.isin(meters.kind, (Kind.I, Kind.PF))
    if not (found.fit.converged and unsigned.any()):
        return None
    rows = np.unique(meters.at_same_end(meters[unsigned], unsigned))
    angled = np.isin(meters.kind, (Kind.IA, Kind.PHI)) & (found.kept_sigma < np.inf)
    rows = rows[meters.at_same_end(meters[rows], angled) < 0]
    return Rings(found, rows) if len(rows) else None


def bends(rings: Rings) -> Iterator[Vector]:
    r"""Yield variances for the arcs, which at the angle :math:`\delta` leave their tangent.

    The gap :math:`R (1 - \cos\delta)` acts as an error of the ammeter. For Gaussian angles with the
    correlation :math:`\rho`, two gaps have the mean product :math:`g_i g_j (1 + 2 \rho^2) / 3`.
    """
    factor = rings.posterior.factor
    arc = rings.posterior.across(rings.flow) / (rings.radius + rings.width) ** 2
    gap = rings.radius * np.sqrt(1.5 + np.exp(-2 * arc) / 2 - 2 * np.exp(-arc / 2) + 1e-15)
    kept = (rings.ammeter >= 0) & (rings.found.kept_sigma[rings.ammeter] < np.inf)
    bent = np.flatnonzero(kept & (gap > rings.width / 3))

    def variance(chosen: Indices, errors: Matrix) -> Vector:
        sides = np.zeros((rings.H.shape[0], errors.shape[1]))
        sides[rings.ammeter[chosen]] = gap[chosen, None] * errors
        return HEAVY_TAIL * (factor.solve(sides) ** 2).sum(axis=1) / 3

    yield variance(bent, np.ones((len(bent), 1)))
    for first in range(0, len(bent), RINGS_AT_ONCE):
        chosen = bent[first : first + RINGS_AT_ONCE]
        angle = np.angle(rings.flow[chosen])
        tangents = np.hstack([np.diag(-np.sin(angle)), np.diag(np.cos(angle))])
        covariance = (
            tangents @ factor.fitted_covariance(rings.rows[:2, chosen].ravel()) @ tangents.T
        )
        spread = np.sqrt(np.abs(covariance.diagonal())) + 1e-300
        values, vectors = np.linalg.eigh(2 * (covariance / spread / spread[:, None]) ** 2)
        yield variance(chosen, vectors * np.sqrt(np.maximum(values, 0)))


def _with_sums(H: Jacobian, rows: Indices) -> Jacobian:
    """Add the rows of Q to the second rows of P, whose variance then gives the covariance."""
    if isinstance(H, np.ndarray):
        H[rows[2]] += H[rows[1]]
    else:
        second, third = H.indptr[rows[1:, 0]]
        H.data[third:] += H.data[second:third]
    return H
