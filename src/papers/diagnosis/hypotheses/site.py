"""The fit as one branch sees it: a small linear problem that judges any other two-port there.

First the powers into the branch's ends are set free, and the flagged readings nearby are put back.
A two-port is then four constraints, which tie those powers to the voltages at the ends. Under
them, the readings that still do not fit are left out again, each at the price of a flag.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from papers.arrays import Complex, Indices, Mask, Matrix, Vector
from papers.diagnosis.hypotheses.protocol import TIE_BREAK, Cause, Proposal, Push
from papers.diagnosis.solution import Solution
from papers.grid.sensitivity import end_power_jacobian, end_powers
from papers.solvers.beam_search import LEAST_PIVOT

# The information on a power that nothing checks, beside that of its meters.
LEAST_INFORMATION = 1e-9
# A flagged reading matters if a change that costs the others this much can halve its error.
REACH = 60.0
# The linear model errs by about this share of the change of flow, times the change of the voltages.
CURVATURE = 0.3
# No voltage at the ends moves by more than this, in radians or as a share.
LARGEST_MOVE = 0.6
# Parameters are in units of their typical error: the prior of the fit is wide, and a step short.
WIDE, LONGEST_STEP, DIFFERENCE = 1e3, 2.5, 1e-4
MOST_STEPS = 8


class Match(NamedTuple):
    """A two-port that was fitted."""

    gain: float
    parameters: Vector
    covariance: Matrix
    doubts: tuple[Push, ...]
    push: Push


class _Tied(NamedTuple):
    gain: float
    step: Vector
    covariance: Matrix
    z: Vector


class _Free(NamedTuple):
    """The fit with free powers; z holds the changes of the four states, and then those powers."""

    gain: float
    z: Vector
    covariance: Matrix
    response: Matrix
    """Of z, to the readings."""
    residual: Vector
    omega: Matrix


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
        self.branch, self.ends, self._present, self._price = branch, ends, present, flag_price
        self._touched = rows, slopes
        problem, grid = found.problem, found.problem.grid_model
        self._voltage, island = found.voltage[ends], problem.topology.network.island[ends]
        self.linear = bool(problem.live[ends].all() and island[0] == island[1])
        """Whether both ends have voltages on one reference, without which nothing is predicted."""

        states = grid.states_of(ends)
        hat, weights = found.own.factor.local_hat(rows, np.maximum(states, 0))
        flagged = found.fit.bad[rows]
        weights[flagged] = problem.sigma[rows[flagged]] ** -2
        # An exact reading on an open branch constrains no state, and so has been given no weight.
        idle = weights == 0
        weights[idle] = max(weights.max(), 1)
        scale = np.append(np.sqrt(weights), states >= 0)
        self._hat = hat * scale * scale[:, None]
        step, pull = found.pulls
        residual = np.where(flagged | idle, found.least_residual[rows], pull[rows] / weights)
        self._residual = np.append(residual, -step[states]) * scale
        self._slopes = slopes * scale[: len(rows), None]
        self._ordinary = problem.sigma[rows] > 0
        self._floor = LEAST_INFORMATION * max((self._slopes**2).sum(), 1)

        strain, self._back = self._within_reach(flagged)
        self._kept = ~flagged
        self.cleared: Indices = rows[self._back]
        """The flagged readings that a change here could clear."""
        self.bound = strain + flag_price * len(self.cleared)
        """What it would gain if it cleared them all."""

    @cached_property
    def most_gain(self) -> float:
        """What the free powers gain, and so about the most that any two-port can."""
        free = self._free
        return free.gain + self._left_out(free.residual, free.omega)[0]

    def fit(self, admittance: Callable[[Vector], Complex], start: Vector | None = None) -> Match:
        """Fit the two-port ``admittance(parameters)``; without a ``start`` it has none.

        This is Gauss-Newton on the two-port's own equations, with the rest of the network linear.
        """
        theta = np.zeros(0) if start is None else start
        return self._fit(admittance, theta, self._limited(self._free.z[:4]))

    def fit_ratio(self, admittance: Callable[[Vector], Complex]) -> Match:
        """Fit one parameter from zero, at the free voltages and at the present ones.

        The old ratio at the new voltages drives a vast flow through a stiff transformer.
        """
        starts = self._limited(self._free.z[:4]), np.zeros(4)
        matches = (self._fit(admittance, np.zeros(1), moved) for moved in starts)
        return max(matches, key=lambda match: np.nan_to_num(match.gain, nan=-np.inf))

    def _fit(self, admittance: Callable[[Vector], Complex], theta: Vector, moved: Vector) -> Match:
        free = self._free
        for _ in range(MOST_STEPS):
            here, voltage = admittance(theta), self._voltage_after(moved)
            jacobian = end_power_jacobian(here, voltage)
            tie = np.concatenate([jacobian - self._jacobian, -np.eye(4)], axis=1)
            gap = end_powers(here, voltage) - self._powers - jacobian @ moved + tie @ free.z
            others = [admittance(theta + step) for step in DIFFERENCE * np.eye(len(theta))]
            slopes = end_powers(np.reshape(others, (-1, 2, 2)) - here, voltage).T / DIFFERENCE
            tied = self._tied(tie, gap, slopes)
            longest = max(np.abs(tied.step).max(initial=0) / LONGEST_STEP, 1)
            change = (self._limited(tied.z[:4]) - moved) / longest
            theta, moved = theta + tied.step / longest, moved + change
            bend = np.abs(jacobian).max() * (change @ change)
            if (tied.step**2 <= 1e-2 * tied.covariance.diagonal()).all() and bend < self._finest:
                break
        unsettled = np.abs(tied.step @ np.linalg.solve(tied.covariance, tied.step))
        rows, by_power = self._touched
        moves = by_power @ slopes @ _root(tied.covariance)
        doubts = tuple((rows, move) for move in moves.T)
        return Match(
            float(tied.gain - unsettled),
            theta,
            tied.covariance,
            doubts,
            (rows, by_power @ tied.z[4:]),
        )

    def proposal(self, cause: Cause, match: Match) -> Proposal:
        """A cause with a parameter to tune never costs less than the one flag that it can mimic."""
        if not cause.finding.exact:
            cause = replace(cause, price=max(cause.price, self._price + TIE_BREAK))
        return Proposal((cause,), match.gain, self.cleared, match.push)

    def _tied(self, tie: Matrix, gap: Vector, slopes: Matrix) -> _Tied:
        """Impose ``gap + tie @ (change of z) + slopes @ step = 0`` on the free fit."""
        free = self._free
        spread = tie @ free.covariance @ tie.T
        inverse = np.linalg.inv(spread + (self._blur**2 + 1e-13 * spread.trace()) * np.eye(4))
        lever = inverse @ slopes
        covariance = np.linalg.inv(slopes.T @ lever + np.eye(slopes.shape[1]) / WIDE**2)
        form, response = inverse - lever @ covariance @ lever.T, tie @ free.response
        omega = free.omega + response.T @ form @ response
        residual = free.residual + response.T @ form @ gap
        saved, out = self._left_out(residual, omega)
        gain, z, gain_of_step = free.gain - gap @ form @ gap + saved, free.z, covariance @ lever.T
        if out:
            blame = np.linalg.inv(omega[np.ix_(out, out)])
            errors, leak = blame @ residual[out], gain_of_step @ response[:, out]
            gap, z = gap - response[:, out] @ errors, z - free.response[:, out] @ errors
            covariance = covariance + leak @ blame @ leak.T
        z = z - free.covariance @ tie.T @ form @ gap
        return _Tied(float(gain), -gain_of_step @ gap, np.asarray(covariance, float), z)

    @cached_property
    def _powers(self) -> Vector:
        return end_powers(self._present, self._voltage)

    @cached_property
    def _jacobian(self) -> Matrix:
        return end_power_jacobian(self._present, self._voltage)

    @cached_property
    def _finest(self) -> float:
        """About a tenth of the deviation of the best meter here."""
        return 0.1 / max(np.abs(self._slopes).max(), 1e-9)

    @cached_property
    def _blur(self) -> float:
        """The error of the linear network around the branch, as a power."""
        z = self._free.z
        return float(
            CURVATURE * np.abs(self._jacobian @ z[:4] + z[4:]).max() * min(np.abs(z[:4]).max(), 0.1)
        )

    def _voltage_after(self, moved: Vector) -> Complex:
        return self._voltage * (1 + moved[2:] / np.abs(self._voltage)) * np.exp(1j * moved[:2])

    def _limited(self, moved: Vector) -> Vector:
        most = LARGEST_MOVE * np.append([1, 1], np.abs(self._voltage))
        return np.minimum(np.maximum(moved, -most), most)

    def _within_reach(self, flagged: Mask) -> tuple[float, Mask]:
        """Return the fall of J among the readings kept, and the flagged ones that could follow."""
        count = len(flagged)
        kept = self._slopes * ~flagged[:, None]
        absorbed = self._hat[:count, :count] @ kept
        inverse = self._inverse(kept.T @ (kept - absorbed))
        multiplier = kept.T @ self._residual[:count]
        strain = float(multiplier @ inverse @ multiplier)
        effect = self._slopes - absorbed
        reach = (effect @ inverse * effect).sum(axis=1) * (strain + REACH)
        # Among several flags on the branch, the reading that was kept may be the bad one.
        own = flagged & self._slopes.any(axis=1)
        return strain, flagged & (4 * reach > self._residual[:count] ** 2) | own & (own.sum() > 1)

    @cached_property
    def _free(self) -> _Free:
        back, hat = np.flatnonzero(self._back), self._hat
        inverse = np.linalg.inv(np.eye(len(back)) + hat[np.ix_(back, back)])
        gain = self._price * len(back) - self._residual[back] @ inverse @ self._residual[back]
        residual = self._residual - hat[:, back] @ inverse @ self._residual[back]
        hat = hat - hat[:, back] @ inverse @ hat[back]
        rows = np.flatnonzero(self._kept | self._back)
        self._may_be_bad = self._ordinary[rows]
        slopes, omega = self._slopes[rows], np.eye(len(rows)) - hat[np.ix_(rows, rows)]
        shown = omega @ slopes
        spread = self._inverse(slopes.T @ shown)
        powers = spread @ slopes.T @ residual[rows]
        follow = np.vstack([-hat[-4:, rows] @ slopes, np.eye(4)])
        covariance, response = follow @ spread @ follow.T, follow @ spread @ shown.T
        covariance[:4, :4] += hat[-4:, -4:]
        response[:4] += hat[-4:, rows]
        return _Free(
            float(gain + powers @ slopes.T @ residual[rows]),
            np.append(-residual[-4:], np.zeros(4)) + follow @ powers,
            covariance,
            response,
            residual[rows] - shown @ powers,
            omega - shown @ spread @ shown.T,
        )

    def _inverse(self, information: Matrix) -> Matrix:
        values, vectors = np.linalg.eigh(information)
        return vectors / np.maximum(values, self._floor) @ vectors.T

    def _left_out(self, residual: Vector, omega: Matrix) -> tuple[float, list[int]]:
        """Take out the largest normalized residual while that pays; return the saving too."""
        saved, out = 0.0, list[int]()
        while True:
            variance = omega.diagonal()
            testable = self._may_be_bad & (variance > LEAST_PIVOT)
            scores = residual**2 / np.where(testable, variance, np.inf)
            worst = int(scores.argmax())
            if not scores[worst] > self._price:
                return saved, out
            saved += scores[worst] - self._price
            out.append(worst)
            share = omega[worst] / variance[worst]
            residual = residual - share * residual[worst]
            omega = omega - share[:, None] * omega[worst]


def _root(covariance: Matrix) -> Matrix:
    """Unlike Cholesky's, this root exists for a covariance that rounding has left indefinite."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.abs(values))
