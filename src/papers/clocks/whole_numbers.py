"""Which whole numbers a normal estimate of them allows, and which of those to pick."""

from copy import copy

import numpy as np

from papers.arrays import Indices, Matrix, Vector

# A rival is ruled out at so many standard deviations, which befalls the truth 7 times in a million.
SURE = 4.5
# No number is taken as known to better than this: instruments shift phases too.
LEAST_DOUBT = 1 / 40
# The variance that draws a cluster of numbers towards their homes before any of them is picked.
HOME_VARIANCE = 4.0
MOST_RIVALS = 1000


class Belief:
    """A normal distribution of numbers that are known to be whole, and to lie within limits."""

    def __init__(self, mean: Vector, covariance: Matrix, low: Vector, high: Vector) -> None:
        self.mean, self.covariance, self.low, self.high = mean, covariance, low, high
        self._first = mean, np.linalg.inv(self.doubt)

    @property
    def doubt(self) -> Matrix:
        return self.covariance + LEAST_DOUBT**2 * np.eye(len(self.mean))

    def settle(self, echoes: list[Matrix]) -> list[Indices]:
        """Fix each number that has one option left, which sharpens the rest. Return the options.

        ``echoes`` holds, for each, a row of far numbers and a row of how near to zero they seem.
        """
        fixed: dict[int, Indices] = {}
        while True:
            options = [
                fixed[i] if i in fixed else self._options(i, e) for i, e in enumerate(echoes)
            ]
            single = [i for i, each in enumerate(options) if len(each) == 1 and i not in fixed]
            if not single:
                return options
            i = min(single, key=lambda i: self.covariance[i, i])
            fixed[i] = options[i]
            self._observe(i, options[i][0], 0)

    def choose(self, options: list[Indices], costs: list[Vector]) -> Vector:
        """Return the most probable options, given their prior ``costs`` in log-likelihood."""
        pairs = zip(options, costs, self.low, self.high, strict=True)
        costs = [np.where((low <= o) & (o <= high), c, np.inf) for o, c, low, high in pairs]
        starts = [
            np.array([np.abs(each).argmin() for each in options]),
            copy(self)._in_turn(options, costs),
            copy(self)._in_turn(options, [np.where(np.isinf(c), c, 0) for c in costs]),
        ]
        return min((self._improved(s, options, costs) for s in starts), key=lambda end: end[0])[1]

    def _in_turn(self, options: list[Indices], costs: list[Vector]) -> Indices:
        """Pick one number after another, each in the light of those before. Return their places."""
        places, left = np.zeros(len(options), dtype=np.intp), list(range(len(options)))
        homes = {i: options[i][c.argmin()] for i, c in enumerate(costs) if np.sum(c == 0) == 1}
        for i, home in homes.items():
            self._observe(i, home, HOME_VARIANCE)
        while left:
            i = min(left, key=lambda i: abs(self.mean[i] - homes.get(i, np.inf)))
            misses = (options[i] - self.mean[i]) ** 2 / (2 * self._variance(i))
            places[i] = np.argmin(misses + costs[i])
            self._observe(i, options[i][places[i]], 0)
            left.remove(i)
        return places

    def _improved(
        self, places: Indices, options: list[Indices], costs: list[Vector]
    ) -> tuple[float, Vector]:
        """Change one number at a time while that helps. Return the total cost, and the numbers."""
        mean, weight = self._first
        chosen = np.array([each[k] for each, k in zip(options, places, strict=True)], dtype=float)
        for _ in range(len(options)):
            before = chosen.copy()
            for i, each in enumerate(options):
                moves, slope = each - chosen[i], weight[i] @ (chosen - mean)
                places[i] = np.argmin(moves * (slope + moves * weight[i, i] / 2) + costs[i])
                chosen[i] = each[places[i]]
            if (chosen == before).all():
                break
        prior = sum(cost[k] for cost, k in zip(costs, places, strict=True))
        return float((chosen - mean) @ weight @ (chosen - mean) / 2 + prior), chosen

    def _options(self, i: int, echoes: Matrix) -> Indices:
        mean, reach = self.mean[i], SURE * self._variance(i) ** 0.5
        found = whole_moves(max(mean - reach, self.low[i]), min(mean + reach, self.high[i]), 1)
        if not len(found):
            # The estimate agrees with no number within the limits: its neighbours are in question.
            nearest = np.clip(np.round(mean), np.ceil(self.low[i]), np.floor(self.high[i]))
            found = np.array([np.floor(mean), np.ceil(mean), nearest])
        return np.union1d(found, echoes[0, echoes[1] < reach]).astype(int)

    def _variance(self, i: int) -> float:
        return max(self.covariance[i, i], 0) + LEAST_DOUBT**2

    def _observe(self, i: int, value: float, variance: float) -> None:
        gain = self.covariance[i] / (self._variance(i) + variance)
        self.mean = self.mean + gain * (value - self.mean[i])
        self.covariance = self.covariance - np.outer(gain, self.covariance[i])


def whole_moves(low: float, high: float, length: float) -> Indices:
    """Return the multiples of ``length`` from ``low`` to ``high``; if many, thin the far ones."""
    first, last, half = np.ceil(low / length), np.floor(high / length), MOST_RIVALS // 2
    if last - first < MOST_RIVALS:
        return np.arange(first, last + 1).astype(int)
    near = np.clip(np.arange(half) - half // 2, first, last)
    return np.union1d(near, np.linspace(first, last, half).round()).astype(int)
