"""One set of readings with the truth behind it, and what an oracle makes of it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.arrays import Complex, Mask, Vector
from papers.contest.bench import Bench
from papers.diagnosis.posing import Posed, posed
from papers.errors import InputError, UnobservableError
from papers.estimators.wls import refit, wls
from papers.grid import Kind
from papers.lazy import cached_property

# The loads and the generation of a draw, over the network's own.
LEVELS = (0.8, 1.1)
MOST_RETREATS = 12


class NoPlaceError(InputError):
    """The network, or its meters, lack what a fault needs."""


@dataclass(frozen=True, eq=False)
class Draw:
    """The methods are given ``bench``, ``y`` and ``sigma``. The rest is the truth, in per unit."""

    bench: Bench
    y: Vector
    sigma: Vector
    real: Bench
    level: float
    x: Vector
    noise: Vector
    """The real standard deviations."""
    honest: Vector
    """The readings with their noise, and nothing else."""
    bad: Mask
    later: tuple[Vector, ...] = ()
    """The readings of further snapshots, for the methods that can use them."""
    undone: bool = False
    """Whether the oracle is told the honest value of every bad reading."""

    @classmethod
    def honestly(cls, bench: Bench, noise: float, rng: Generator) -> Self:
        """The real noise is ``noise`` times the stated."""
        level, x = operating_point(bench, rng.uniform(*LEVELS))
        sigma = bench.readings.sigma
        y = as_read(bench, bench.exact(x) + noise * sigma * rng.normal(size=bench.m))
        return cls(bench, y, sigma, bench, level, x, noise * sigma, y, np.zeros(bench.m, bool))

    @cached_property
    def exact(self) -> Vector:
        return self.real.exact(self.x)

    def with_errors(self, errors: Vector) -> Self:
        return replace(self, y=self.honest + errors, bad=errors != 0)

    def with_honest(self, y: Vector) -> Self:
        y = as_read(self.bench, y)
        return replace(self, y=y, honest=y)

    def table(self, y: Vector | None = None) -> pd.DataFrame:
        """Return the readings as a user would give them."""
        unit, y = self.bench.readings.unit, self.y if y is None else y
        return self.bench.table.assign(value=y * unit, std_dev=self.sigma * np.abs(unit))

    @cached_property
    def posed(self) -> Posed:
        bench = self.bench
        readings = bench.readings.with_numbers(self.y, self.sigma, self.sigma)
        return posed(bench.converted, readings, bench.table.index, in_part=False)

    @cached_property
    def voltages(self) -> Complex:
        return self.real.voltages(self.x)

    def oracle(self) -> Complex:
        """Fit the real network with the real deviations, and without the bad readings.

        Of those that the state cannot do without, the oracle is told the honest values.
        """
        problem, m, lost = self.real.problem, self.bench.m, self.sigma == np.inf
        y, sigma, bad = problem.y.copy(), problem.sigma.copy(), np.zeros(len(problem.y), bool)
        y[:m], sigma[:m] = self.honest, np.where(lost, np.inf, self.noise)
        if self.bad.any() and not self.undone:
            bad[:m] = self.real.dispensable(np.flatnonzero(self.bad), lost)
            # What is left may be too weak for the arithmetic.
            with suppress(UnobservableError):
                return self.real.voltages(refit(problem.model, y, sigma, self.x, bad).x)
        return self.real.voltages(wls(problem.model, y, sigma, self.x).x)


def operating_point(bench: Bench, level: float) -> tuple[float, Vector]:
    """Return that level with its state, or one nearer to 1 if the network cannot bear it."""
    for _ in range(MOST_RETREATS):
        if (x := bench.state(level)) is not None:
            return level, x
        level = (1 + level) / 2
    raise InputError("the power flow has no solution near the network's own loads")


def as_read(bench: Bench, y: Vector) -> Vector:
    """Noise does not take an ammeter below zero."""
    return np.where(bench.readings.meters.kind == Kind.I, np.maximum(y, 0), y)
