from dataclasses import replace

import numpy as np
import pytest

from papers import FunctionModel, InputError, UnobservableError, clocks
from papers.clocks.joint import TurnedPhasors
from papers.clocks.sensors import Fleet

# The default range of a PMU spans 60 cycles.
pytestmark = pytest.mark.filterwarnings("ignore:other offsets fit sensors .* as well")

OMEGA = 2 * np.pi * 60


def spoofed(grid, seed):
    rng = np.random.default_rng(seed)
    sites = [clocks.pmu_sensor(grid.network, range(i, i + 5), sigma=1e-3) for i in range(0, 30, 5)]
    offsets = np.r_[0, rng.uniform(-1 / 120, 1 / 120, 5)]
    return clocks.sample(sites, grid.voltages[None], offsets, rng, periodic=True), offsets


def test_the_real_model_has_the_right_jacobian(grid):
    sensors, offsets = spoofed(grid, 0)
    model = TurnedPhasors(Fleet(sensors))
    x = model.packed(grid.voltages, offsets)
    np.testing.assert_allclose(model.jacobian(x), FunctionModel(model.h).jacobian(x), atol=1e-7)


# Least squares takes huge errors for noise, and then vouches for no offset.
@pytest.mark.filterwarnings("ignore::papers.clocks.UnidentifiableWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", [0.1, 3, 1000])
def test_planted_errors_are_named_and_the_clocks_found(grid, seed, size):
    sensors, offsets = spoofed(grid, seed)
    planted = {(0, 4), (2, 0), (2, 7), (5, 3)}
    for site, reading in planted:
        sensors[site].samples[0, reading] += size * (1 + 1j)
    fit = clocks.robust_static_fit(sensors)
    assert fit.converged
    assert {(p, i) for p, bad in enumerate(fit.bad) for i in np.flatnonzero(bad)} == planted
    missed = np.abs(np.angle(np.exp(1j * OMEGA * (fit.offsets - offsets))))
    assert (missed <= 4 * OMEGA * fit.local_std).all()
    assert missed.max() < 3e-3
    np.testing.assert_allclose(fit.state[0], grid.voltages, atol=2e-3)
    assert np.abs(clocks.static_fit(sensors).state[0] - grid.voltages).max() > 4e-3


def test_clean_data_give_the_least_squares_fit(grid):
    sensors, _ = spoofed(grid, 0)
    robust, plain = clocks.robust_static_fit(sensors), clocks.static_fit(sensors, tolerance=1e-13)
    assert not np.concatenate(robust.bad).any()
    np.testing.assert_allclose(robust.state, plain.state, atol=1e-7)


def test_what_cannot_be_fitted_is_refused():
    sensors = [clocks.Sensor([row], [[1]], carrier=1, sigma=1) for row in ([1, 0], [1, 0], [0, 1])]
    with pytest.raises(UnobservableError, match=r"sensors \[2\]"):
        clocks.robust_static_fit(sensors)
    with pytest.raises(InputError, match="needs every sensor's sigma"):
        clocks.robust_static_fit([replace(s, sigma=None) for s in sensors])
    with pytest.raises(InputError, match="one snapshot"):
        clocks.robust_static_fit([replace(s, samples=[[1], [1]]) for s in sensors])
