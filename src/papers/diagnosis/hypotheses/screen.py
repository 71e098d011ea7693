r"""Score every branch at once: would more power into its ends explain the residuals?

The Lagrange multiplier of a parameter is :math:`\lambda = D^T W r`, with D the derivative of h by
it. Its variance needs a solve for each parameter, so it is estimated from the multipliers of a few
snapshots of pure noise. Only the branches that score well are then examined exactly.
"""

from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Mask, Matrix, Vector
from papers.compiled import compiled, leaf
from papers.diagnosis.hypotheses.protocol import Premises, price_of
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution
from papers.grid import Kind
from papers.grid.sensitivity import power_slopes, terminals
from papers.lazy import cached_property

PROBES = 12
# A direction that is this much softer than the meters at its ends is rounding error.
UNCHECKED = 1e-12
# A flagged reading pulls as hard as this many prices of a flag, however wrong it is.
PULL_OF_A_FLAG = 4
# The scores are rough, so a branch must beat the price of its status by this.
# With no flag anywhere, a cause is rarer still.
MARGIN, QUIET_MARGIN = 8.0, 18.0
CROWD, MOST_CROWDED = 3, 8
# In standard deviations. A reading that is further off is left to its flag.
LARGEST_ERROR = 1e6


def softened(found: Solution, flag_price: Vector | float) -> Vector:
    """Return the deviations that put the flagged readings back softly."""
    sigma = found.problem.sigma
    if not found.fit.bad.any():
        return sigma
    soft = np.abs(found.fit.residual) / np.sqrt(PULL_OF_A_FLAG * flag_price)
    return np.where(found.fit.bad, np.maximum(sigma, soft), sigma)


def usable_rows(found: Solution) -> Mask:
    sigma, fit = found.problem.sigma, found.fit
    if not fit.bad.any():
        return sigma < np.inf
    return (sigma < np.inf) & ~(fit.bad & (np.abs(fit.residual) > LARGEST_ERROR * sigma))


class Screen:
    """Where the rows of a problem sit, as all snapshots on its meters have it."""

    def __init__(self, premises: Premises, problem: Problem) -> None:
        self._readings, self._problem = premises.readings, problem
        topology = self._topology = premises.converted.topology
        self.ends: Indices = topology.node[topology.links]
        """The nodes that each branch, and then each coupler, joins when it is closed."""
        self.least_price = price_of(1, len(self.ends) + 1)

    @cached_property
    def terminal(self) -> Indices:
        return terminals(self._problem.grid_model.meters, len(self._problem.live))

    @cached_property
    def by_terminal(self) -> tuple[Indices, Indices]:
        """Where each terminal's rows start, and those rows."""
        return _grouped(self.terminal, len(self._problem.live) + self.ends.size)

    @cached_property
    def neighbours(self) -> tuple[Indices, Indices]:
        """Where each node's neighbours start, and those nodes."""
        firsts, order = _grouped(self.ends.ravel(), len(self._problem.live))
        return firsts, self.ends[:, ::-1].ravel()[order]

    @cached_property
    def coupler_flows(self) -> tuple[Indices, Indices, Complex]:
        """A row, a terminal and a slope for each flow that is a part of a coupler's reading."""
        problem = self._problem
        rows, branch, end, sign = problem.shares.flows.T.copy()
        by_power = np.where(problem.grid_model.meters.kind[rows] == Kind.P, 1, 1j)
        return rows, len(problem.live) + 2 * branch + end, sign * by_power

    @cached_property
    def signs(self) -> Any:
        """Those of the noise in each probe. A meter has its own, whatever other rows there are."""
        readings, count = self._readings, len(self._readings.vertex)
        key = np.zeros(count, np.int64)
        place = self.terminal[:count], readings.vertex, readings.injector, readings.coupler
        for part in (readings.meters.kind, *place):
            key = key * 1_000_003 + part
        if (twins := pd.Index(key).duplicated(keep=False)).any():
            key[twins] += pd.Series(key[twins]).groupby(key[twins]).cumcount().to_numpy() << 48
        bits = np.zeros(len(self.terminal), np.uint16)
        bits[:count] = pd.util.hash_array(key) >> 48
        return ((bits >> np.arange(PROBES, dtype=np.uint16)[:, None]) & 1).astype(np.int8) * 2 - 1

    def slopes(self, voltage: Complex) -> Complex:
        """Return those of ``grid.sensitivity``. Only the currents' depend on the ``voltage``."""
        grid, shares = self._problem.grid_model, self._problem.shares
        slopes = power_slopes(grid.network, grid.meters, voltage)
        slopes[shares.own] = slopes[list(shares.currents)] = 0
        return slopes

    def suspects(
        self, found: Solution, pulls: Matrix, slopes: Complex, most: int
    ) -> list[list[int]]:
        """Return for each snapshot the ``most`` links that score best, and those amid flags.

        ``pulls`` has the shape (1 + probes, snapshots, rows), and starts with the residual's.
        """
        rows = (
            found.problem.y,
            found.problem.sigma,
            found.fit.bad,
            usable_rows(found),
            found.voltage,
        )
        y, sigma, bad, counts, voltage = list[Any](map(np.atleast_2d, rows))
        places = self.terminal, slopes, self.ends
        scores = _branch_scores(
            pulls, counts, *places, self.coupler_flows, voltage, *self._transformers
        )
        limits = self.least_price + np.where(bad.any(axis=1), MARGIN, QUIET_MARGIN)
        best = _best(np.where(self._judged, scores, 0), limits[:, None], most)
        if bad.sum(axis=1).max() < CROWD:
            return best
        site = self._problem.grid_model.meters.buses(self._problem.topology.network)
        crowds = _crowds(y, sigma, bad, counts, *places, site, voltage.shape[1])
        crowded = _best(np.where(self._judged, crowds, 0), 0, MOST_CROWDED)
        return [list(dict.fromkeys(one + other)) for one, other in zip(best, crowded, strict=True)]

    @cached_property
    def _transformers(self) -> tuple[Complex, Complex]:
        elements = self._topology.elements
        ratio = elements.ratio * np.exp(1j * elements.shift)
        return ratio, elements.admittance * elements.transformers[:, None, None]

    @cached_property
    def _judged(self) -> Mask:
        """A branch that is cut off for want of meters is not open."""
        cut = self._topology.connected & ~self._problem.topology.connected
        cut = np.append(cut, np.zeros(len(self.ends) - len(cut), bool))
        return ~cut & (self.ends[:, 0] != self.ends[:, 1])


def _grouped(groups: Indices, count: int) -> tuple[Indices, Indices]:
    firsts = np.append(0, np.cumsum(np.bincount(groups, minlength=count)))
    return firsts, np.argsort(groups, kind="stable")


def _best(scores: Matrix, limits: Any, most: int) -> list[list[int]]:
    rows, links = np.nonzero(scores > limits)
    order = np.lexsort((-scores[rows, links], rows))
    best: list[list[int]] = [[] for _ in scores]
    for row, link in zip(rows[order].tolist(), links[order].tolist(), strict=True):
        best[row].append(link)
    return [each[:most] for each in best]


@compiled(nogil=True)
def _crowds(
    y: Matrix,
    sigma: Matrix,
    bad: Mask,
    usable: Mask,
    terminal: Indices,
    slopes: Complex,
    ends: Indices,
    site: Indices,
    nodes: int,
) -> Matrix:
    """Score the branches amid flags, which the probes miss if the fit has gone far astray.

    They have several flagged readings of their own, or they read no flow at all.
    """
    crowds, degree = np.zeros((len(y), len(ends))), np.ones(nodes)
    for b in range(len(ends)):
        degree[ends[b, 0]] += 1
        degree[ends[b, 1]] += 1
    for k in range(len(y)):
        # By terminal: the powers that are flagged, that read no flow, and that are read.
        counts, flags = np.zeros((nodes + ends.size, 3), np.int32), np.zeros((nodes, 2), np.int32)
        total = 0
        for i in range(len(terminal)):
            if bad[k, i]:
                flags[site[i], 0] += 1
                flags[site[i], 1] += 1
                total += 1
            if usable[k, i] and slopes[i] != 0 and sigma[k, i] > 0:
                counts[terminal[i], 0] += bad[k, i]
                counts[terminal[i], 1] += abs(y[k, i]) < 3 * sigma[k, i]
                counts[terminal[i], 2] += 1
        for b in range(len(ends)):
            flags[ends[b, 0], 1] += flags[ends[b, 1], 0]
            flags[ends[b, 1], 1] += flags[ends[b, 0], 0]
        for b in range(len(ends) if total >= CROWD else 0):
            start, end, one, other = ends[b, 0], ends[b, 1], nodes + 2 * b, nodes + 2 * b + 1
            own = counts[start, 0] + counts[end, 0] + counts[one, 0] + counts[other, 0]
            still, read = counts[one, 1] + counts[other, 1], counts[one, 2] + counts[other, 2]
            around = flags[start, 1] + flags[end, 1]
            # Flags per bus nearby: a hub collects many by chance.
            density = around / (degree[start] + degree[end])
            if own >= CROWD or (4 * still >= 3 * read > 0 and density >= 1 and around > 2 * CROWD):
                crowds[k, b] = own + density
    return crowds


@compiled(fastmath={"contract"}, nogil=True)
def _branch_scores(
    pulls: Matrix,
    usable: Mask,
    terminal: Indices,
    slopes: Complex,
    ends: Indices,
    coupler_flows: tuple[Indices, Indices, Complex],
    voltages: Complex,
    ratio: Complex,
    transformers: Complex,
) -> Matrix:
    """Return about how far J could fall by a change of each branch between ``ends``.

    The change is a further current through it, or charging, or another ratio at either end.
    ``transformers`` holds their two-ports, and zeros for other branches; it and ``ratio`` end
    before the couplers.
    """
    count, nodes = len(pulls), voltages.shape[1]
    through, places, by_flow = coupler_flows
    scores = np.zeros((len(voltages), len(ends)))
    # The power into both ends for each change, and its multiplier in each column.
    changes, multipliers = np.zeros((5, 2), np.complex128), np.zeros((5, count))
    summed, at_ends = np.empty((nodes + ends.size, 2, count)), np.empty((4, count))
    for s in range(len(voltages)):
        summed.fill(0.0)
        for row in range(len(terminal)):
            if usable[s, row]:
                _add_pulls(pulls, s, row, slopes[row], terminal[row], summed)
        for k in range(len(through)):
            if usable[s, through[k]]:
                _add_pulls(pulls, s, through[k], by_flow[k], places[k], summed)
        for b in range(len(ends)):
            v = voltages[s, ends[b, 0]], voltages[s, ends[b, 1]]
            tried, floor = _set_changes(changes, b, v, ratio, transformers), 0.0
            for part in range(4):
                node, own, half = ends[b, part // 2], nodes + 2 * b + part // 2, part % 2
                for k in range(count):
                    at_ends[part, k] = summed[node, half, k] + summed[own, half, k]
                    floor += UNCHECKED * at_ends[part, k] ** 2 * (k > 0)
            for j in range(tried):
                start, end = changes[j, 0], changes[j, 1]
                for k in range(count):
                    total = start.real * at_ends[0, k] + start.imag * at_ends[1, k]
                    multipliers[j, k] = total + end.real * at_ends[2, k] + end.imag * at_ends[3, k]
            if floor > 0:
                scores[s, b] = _best_score(multipliers, tried, floor)
    return scores


@leaf(forceinline=True)
def _add_pulls(pulls: Matrix, s: int, row: int, slope: complex, place: int, summed: Matrix) -> None:
    for half, factor in enumerate((slope.real, slope.imag)):
        for k in range(len(pulls) if factor != 0 else 0):
            summed[place, half, k] += factor * pulls[k, s, row]


@leaf()
def _set_changes(
    changes: Complex, b: int, v: tuple[complex, complex], ratio: Complex, transformers: Complex
) -> int:
    through = v[1] * v[0].conjugate() * (1 / (v[0].real ** 2 + v[0].imag ** 2))
    through *= ratio[b] if b < len(ratio) else 1
    changes[0, 0], changes[0, 1], changes[1, 0], changes[1, 1] = 1, -through, 1j, -1j * through
    changes[2, 0] = changes[2, 1] = 1j
    tapped = b < len(ratio) and transformers[b, 0, 1] != 0
    for near in range(2 if tapped else 0):
        y, far = transformers[b], 1 - near
        current = 2 * y[near, near] * v[near] + y[near, far] * v[far]
        changes[3 + near, near] = v[near] * np.conj(current) / abs(y[0, 1])
        changes[3 + near, far] = v[far] * np.conj(y[far, near] * v[near]) / abs(y[0, 1])
    return 5 if tapped else 3


@leaf()
def _best_score(multipliers: Matrix, tried: int, floor: float) -> float:
    """Test the first two rows together, and each of the others alone."""
    count, best = multipliers.shape[1], 0.0
    for j in range(2, tried):
        variance = floor
        for k in range(1, count):
            variance += multipliers[j, k] ** 2
        best = max(best, multipliers[j, 0] ** 2 / variance)
    pp, pq, qq = floor, 0.0, floor
    for k in range(1, count):
        p, q = multipliers[0, k], multipliers[1, k]
        pp, pq, qq = pp + p * p, pq + p * q, qq + q * q
    p, q = multipliers[0, 0], multipliers[1, 0]
    return (count - 1) * max(best, (qq * p * p - 2 * pq * p * q + pp * q * q) / (pp * qq - pq * pq))
