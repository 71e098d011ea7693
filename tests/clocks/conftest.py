"""Planted problems."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from papers import clocks
from papers.clocks.sampling import complex_normal


@pytest.fixture(scope="session")
def planted():
    return plant


@pytest.fixture(scope="session")
def grid():
    from papers.grid import load_case

    return load_case("case30")


def plant(
    seed=0, factors=(2,) * 6, readings=3, states=3, cycles=12, sigma=0.05, noisy=True, **options
):
    rng = np.random.default_rng(seed)
    state = complex_normal(rng, int(np.lcm.reduce(factors)) * cycles, states)
    offsets = np.r_[0, rng.uniform(-0.45, 0.45, len(factors) - 1)]
    counts = np.broadcast_to(readings, len(factors))
    sensors = [
        clocks.Sensor(complex_normal(rng, count, states), factor=factor, sigma=sigma)
        for factor, count in zip(factors, counts, strict=True)
    ]
    sensors = clocks.sample(
        sensors, state, offsets, rng if noisy else None, **({"periodic": True} | options)
    )
    return SimpleNamespace(sensors=sensors, state=state, offsets=offsets, rng=rng)


@pytest.fixture(scope="session")
def textbook():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("textbook.py"))))
