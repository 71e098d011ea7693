"""The fit as one branch sees it: a small linear problem that judges any other two-port there.

First the powers into the branch's ends are set free, and the flagged readings nearby are put back.
A two-port is then four constraints, which tie those powers to the voltages at the ends. Under
them, the readings that still do not fit are left out again, each at the price of a flag.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from papers.arrays import Complex, Indices, Matrix, Vector
from papers.compiled import compiled
from papers.diagnosis.hypotheses import site_algebra as algebra
from papers.diagnosis.hypotheses.protocol import TIE_BREAK, Cause, Proposal, Push
from papers.diagnosis.solution import Solution
from papers.grid.sensitivity import end_power_jacobian, end_powers
from papers.lazy import cached_property
from papers.solvers.small import eigen, inner, inverse

# The linear model errs by about this share of the change of flow, times the change of the voltages.
CURVATURE = 0.3
# No voltage at the ends moves by more than this, in radians or as a share.
LARGEST_MOVE = 0.6
# Parameters are in units of their typical error.
LONGEST_STEP, DIFFERENCE = 2.5, 1e-4
MOST_STEPS = 8


class Match(NamedTuple):
    """A two-port that was fitted."""

    gain: float
    parameters: Vector
    covariance: Matrix
    doubts: tuple[Push, ...]
    push: Push


class _Linear(NamedTuple):
    """The branch as it is, at the present state."""

    voltage: Complex
    powers: Vector
    jacobian: Matrix
    blur: float
    """The error of the linear network around the branch, as a power."""
    finest: float
    """About a tenth of the deviation of the best meter here."""


class Site:
    """``slopes`` are the derivatives of the ``rows`` by the four powers; ``ends`` are nodes."""

    def __init__(
        self,
        found: Solution,
        branch: int,
        ends: Indices,
        present: Complex,
        rows: Indices,
        slopes: Matrix,
        flag_price: float,
    ) -> None:
        self.branch, self.ends, self._present, self._price = (
            branch,
            ends,
            present,
            float(flag_price),
        )
        self._touched = rows, slopes
        problem, grid = found.problem, found.problem.grid_model
        self._voltage, island = found.voltage[ends], problem.topology.network.island[ends]
        self.linear = bool(problem.live[ends].all() and island[0] == island[1])
        """Whether both ends have voltages on one reference, without which nothing is predicted."""

        states = grid.states_of(ends)
        hat, weights = found.own.factor.local_hat(rows, np.maximum(states, 0))
        step, pull = found.pulls
        fit = found.fit.bad, problem.sigma, found.least_residual, pull, np.ascontiguousarray(step)
        self._local = algebra.scaled(hat, weights, slopes, rows, states, fit)
        self._flagged, self._sigma = found.fit.bad[rows], problem.sigma
        strain, self._back = algebra.within_reach(self._local, self._flagged)
        self.cleared: Indices = rows[self._back]
        """The flagged readings that a change here could clear."""
        self.bound = strain + flag_price * len(self.cleared)
        """What it would gain if it cleared them all."""

    @cached_property
    def most_gain(self) -> float:
        """What the free powers gain, and so about the most that any two-port can."""
        free = self._free
        return (
            free.gain + algebra.left_out(free.residual, free.omega, free.may_be_bad, self._price)[0]
        )

    def fit(self, admittance: Complex) -> Match:
        """Fit a two-port that has nothing to tune."""
        return self.fit_tuned(lambda _: np.array([admittance], complex), np.zeros(0))

    def fit_tuned(self, admittances: Callable[[Matrix], Complex], start: Vector) -> Match:
        """Fit the parameters of a two-port; ``admittances`` gives one for each row of them.

        This is Gauss-Newton on the two-port's own equations, with the rest of the network linear.
        """
        return self._fit(admittances, start, _limited(self._voltage, self._free.z[:, 0].copy()))

    def fit_ratio(self, admittance: Callable[[Vector], Complex]) -> Match:
        """Fit one parameter from zero, at the free voltages and at the present ones.

        The old ratio at the new voltages drives a vast flow through a stiff transformer.
        """

        def admittances(thetas: Matrix) -> Complex:
            return np.array([admittance(theta) for theta in thetas], complex)

        starts = _limited(self._voltage, self._free.z[:, 0].copy()), np.zeros(4)
        matches = (self._fit(admittances, np.zeros(1), moved) for moved in starts)
        return max(matches, key=lambda match: np.nan_to_num(match.gain, nan=-np.inf))

    def _fit(self, admittances: Callable[[Matrix], Complex], theta: Vector, moved: Vector) -> Match:
        linear, nudges = self._linear, DIFFERENCE * np.eye(len(theta) + 1, len(theta), -1)
        for _ in range(MOST_STEPS):
            ports = admittances(theta + nudges)
            tied, slopes, change, moved, settled = _step(
                self._free, linear, ports, moved, self._price
            )
            theta = theta + change
            if settled:
                break
        gain, step, covariance, z = tied
        rows, by_power = self._touched
        doubts: tuple[Push, ...] = ()
        if len(theta):
            gain -= abs(inner(step, inverse(covariance), step)[0, 0])
            doubts = tuple((rows, move) for move in (by_power @ slopes @ _root(covariance)).T)
        return Match(gain, theta, covariance, doubts, (rows, by_power @ z[4:, 0]))

    def proposal(self, cause: Cause, match: Match) -> Proposal:
        """A cause with a parameter to tune never costs less than the one flag that it can mimic."""
        if not cause.finding.exact:
            cause = replace(cause, price=max(cause.price, self._price + TIE_BREAK))
        return Proposal((cause,), match.gain, self.cleared, match.push)

    @cached_property
    def _linear(self) -> _Linear:
        z, jacobian = self._free.z[:, 0], end_power_jacobian(self._present, self._voltage)
        blur = CURVATURE * np.abs(jacobian @ z[:4] + z[4:]).max() * min(np.abs(z[:4]).max(), 0.1)
        finest = 0.1 / max(np.abs(self._local.slopes).max(), 1e-9)
        powers = end_powers(self._present, self._voltage)
        return _Linear(self._voltage, powers, jacobian, float(blur), float(finest))

    @cached_property
    def _free(self) -> algebra.Free:
        back, used = self._back.nonzero()[0], (~self._flagged | self._back).nonzero()[0]
        may_be_bad = self._sigma[self._touched[0][used]] > 0
        return algebra.freed(self._local, back, used, may_be_bad, self._price)


@compiled
def _step(
    free: algebra.Free, linear: _Linear, ports: Complex, moved: Vector, price: float
) -> tuple[tuple[float, Matrix, Matrix, Matrix], Matrix, Vector, Vector, bool]:
    """Take a step from the first of the ``ports``; in each other, one parameter is nudged.

    Return the tied fit, the slopes, the parameters' change, the new move, and whether it is done.
    """
    count, voltage = len(ports) - 1, np.empty(2, np.complex128)
    for end in range(2):
        size = 1 + moved[2 + end] / abs(linear.voltage[end])
        voltage[end] = linear.voltage[end] * size * complex(np.cos(moved[end]), np.sin(moved[end]))
    jacobian, powers = end_power_jacobian(ports[0], voltage), end_powers(ports[0], voltage)
    tie, gap, slopes, steepest = np.zeros((4, 8)), np.zeros((4, 1)), np.zeros((4, count)), 0.0
    for i in range(4):
        tie[i, 4 + i], gap[i, 0] = -1.0, powers[i] - linear.powers[i] - free.z[4 + i, 0]
        for j in range(4):
            tie[i, j], steepest = (
                jacobian[i, j] - linear.jacobian[i, j],
                max(steepest, abs(jacobian[i, j])),
            )
            gap[i, 0] += tie[i, j] * free.z[j, 0] - jacobian[i, j] * moved[j]
    for k in range(count):
        nudged = end_powers(ports[k + 1], voltage)
        for i in range(4):
            slopes[i, k] = (nudged[i] - powers[i]) / DIFFERENCE
    tied = algebra.tied(free, tie, gap, slopes, linear.blur, price)
    _, step, covariance, z = tied
    longest, settled, change, bend = 1.0, True, np.zeros(count), 0.0
    for k in range(count):
        longest = max(longest, abs(step[k, 0]) / LONGEST_STEP)
        settled &= step[k, 0] ** 2 <= 1e-2 * covariance[k, k]
    for k in range(count):
        change[k] = step[k, 0] / longest
    after = _limited(linear.voltage, z.ravel())
    for j in range(4):
        after[j] = moved[j] + (after[j] - moved[j]) / longest
        bend += steepest * (after[j] - moved[j]) ** 2
    return tied, slopes, change, after, settled and bend < linear.finest


@compiled
def _limited(voltage: Complex, moved: Vector) -> Vector:
    limited = np.zeros(4)
    for j in range(4):
        most = LARGEST_MOVE * (abs(voltage[j - 2]) if j > 1 else 1.0)
        limited[j] = min(max(moved[j], -most), most)
    return limited


def _root(covariance: Matrix) -> Matrix:
    """Unlike Cholesky's, this root exists for a covariance that rounding has left indefinite."""
    values, vectors = eigen(covariance)
    return vectors * np.sqrt(np.abs(values.diagonal()))
