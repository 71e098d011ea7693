"""Late clocks on a grid that swings and is off its frequency. An offset is right, or says not."""

import warnings
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from papers import clocks
from papers.clocks.sampling import complex_normal
from papers.grid import load_case

pytestmark = pytest.mark.filterwarnings("error")

PERIOD, SITES = 1 / 30, (1, 0, 3, 5, 6, 8, 12)


def recording(late=None, drift=0.0, swing=0.1, sigma=1e-3, hertz=60, count=90, reach=2.0, seed=0):
    """Sample a signal that is known at all times. ``late`` maps a PMU to its delay in seconds."""
    rng, voltages = np.random.default_rng(seed), load_case("case14").voltages
    shape, offsets = rng.uniform(0, 1, 14), np.zeros(len(SITES))
    offsets[list(late or {})] = np.array(list((late or {}).values())) / PERIOD

    def state(offset):
        time = PERIOD * (np.arange(count)[:, None] - offset)
        angles = swing * np.sin(2 * np.pi * 0.9 * time + shape) + 2 * np.pi * drift * time
        return voltages * np.exp(1j * angles)

    sensors, limits = [], (-reach, reach)
    for bus, offset in zip(SITES, offsets, strict=True):
        pmu = clocks.pmu_sensor(
            "case14", bus, sigma=sigma, hertz=hertz, period=PERIOD, offset_range=limits
        )
        clean = state(offset) @ pmu.model.T * np.exp(-1j * pmu.carrier * offset)
        sensors.append(replace(pmu, samples=clean + sigma * complex_normal(rng, *clean.shape)))
    # The first clock defines the time, late or not.
    seen = state(offsets[0]) * np.exp(-1j * pmu.carrier * offsets[0])
    return SimpleNamespace(sensors=sensors, offsets=offsets - offsets[0], state=seen)


def quietly(fit, sensors):
    with warnings.catch_warnings(action="ignore", category=clocks.UnidentifiableWarning):
        return fit(sensors)


def assert_honest(fit, offsets):
    assert not (np.abs(fit.offsets - offsets) > 5 * fit.offset_std + 1e-9).any()


@pytest.mark.parametrize(("hertz", "drift"), [(60, 0), (60, 0.02), (50, -0.3)])
@pytest.mark.parametrize(
    "late", [{}, {3: 5e-3}, {3: -0.066}, {0: 0.021}, {1: 0.012, 2: -0.04, 5: 0.008}], ids=str
)
def test_a_swing_tells_the_cycle(hertz, drift, late):
    truth = recording(late, drift, hertz=hertz)
    fit = clocks.variable_projection(truth.sensors)
    assert (fit.converged, fit.message) == (True, "")
    assert_honest(fit, truth.offsets)
    assert fit.offset_std.max() * PERIOD < 2e-6
    assert np.nanmax(np.abs(fit.state - truth.state) / fit.state_std) < 5


@pytest.mark.parametrize("drift", [0, 0.2])
def test_without_a_swing_every_cycle_in_the_range_is_a_rival(drift):
    truth = recording({3: 5e-3}, drift, swing=0, reach=1.2)
    with pytest.warns(clocks.UnidentifiableWarning, match="other offsets fit sensors"):
        fit = clocks.variable_projection(truth.sensors)
    assert fit.converged
    np.testing.assert_allclose(fit.offsets, truth.offsets, atol=1e-4)
    cycles = np.array([-2, -1, 1, 2]) / (60 + drift) / PERIOD
    np.testing.assert_allclose(fit.rivals[3], truth.offsets[3] + cycles, atol=1e-4)
    assert fit.local_std[3] < 1e-4 < 0.5 < fit.offset_std[3]


@pytest.mark.parametrize("reach", [0.24, 1e4])
def test_the_range_decides_whether_there_are_rivals(reach):
    truth = recording({3: 5e-3}, 0.02, swing=0, reach=reach)
    fit = quietly(clocks.variable_projection, truth.sensors)
    np.testing.assert_allclose(fit.offsets, truth.offsets, atol=1e-4)
    assert any(map(len, fit.rivals)) == bool(fit.message) == (reach > 1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    late=st.dictionaries(st.integers(0, 6), st.floats(-0.033, 0.033), max_size=4),
    drift=st.floats(-0.5, 0.5),
    swing=st.sampled_from([0, 0.002, 0.02, 0.2]),
    sigma=st.sampled_from([1e-2, 1e-3]),
    count=st.sampled_from([30, 75, 200]),
    misjudged=st.sampled_from([0.3, 1, 10]),
)
def test_the_truth_is_the_answer_or_a_rival(late, drift, swing, sigma, count, misjudged):
    truth = recording(late, drift, swing, sigma, count=count)
    sensors = [replace(each, sigma=misjudged * sigma) for each in truth.sensors]
    fit = quietly(clocks.variable_projection, sensors)
    assert_honest(fit, truth.offsets)
    for true, offset, rivals in zip(truth.offsets, fit.offsets, fit.rivals, strict=True):
        assert np.abs(np.r_[offset, rivals] - true).min() < 0.02


def test_the_deviations_match_the_errors():
    scores = []
    for seed in range(30):
        truth = recording({2: 0.012}, 0.05, seed=seed)
        fit = clocks.variable_projection(truth.sensors)
        scores.append((fit.offsets - truth.offsets)[1:] / fit.offset_std[1:])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


FITS = {
    "from zero": partial(clocks.variable_projection, start=np.zeros(7)),
    "no window": partial(clocks.variable_projection, window=None),
    "alternate": clocks.alternate,
    "gossip": partial(clocks.alternate, gossip=clocks.Gossip(nx.cycle_graph(7), 3)),
    "sweeps": partial(clocks.gauss_newton, state=np.ones(14), max_iterations=5),
    "static": clocks.static_fit,
    "taylor": partial(clocks.static_fit, taylor=True, max_iterations=100),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_method_that_ends_a_cycle_off_says_so(fit):
    truth = recording({3: 0.012}, 0.05, count=48)
    result = quietly(fit, truth.sensors)
    assert_honest(result, truth.offsets)
    assert result.message or abs(result.offsets[3] - 0.36) < 0.01
    assert not result.converged or len(result.rivals[3]) or abs(result.offsets[3] - 0.36) < 0.01
    errors = np.sqrt(np.nanmean(np.abs(result.state - truth.state) ** 2, axis=0))
    assert (errors < 5 * result.state_std).all()


@pytest.mark.parametrize("fit", [clocks.static_fit, clocks.robust_static_fit])
def test_one_snapshot_cannot_tell_the_cycle(fit):
    truth = recording({3: 0.012}, swing=0, count=1)
    with pytest.warns(clocks.UnidentifiableWarning, match="rivals"):
        result = fit(truth.sensors)
    assert_honest(result, truth.offsets)
    assert np.abs(result.rivals[3] - 0.36).min() < 5 * result.local_std[3] < 1e-3
    assert fit(recording({3: 0.005}, swing=0, count=1, reach=0.24).sensors).offset_std[3] < 1e-3


def test_scada_beside_pmus_is_judged_too():
    truth = recording({3: 0.012}, 0.1, count=32)
    units = [clocks.scada_sensor("case14", bus, factor=2, sigma=1e-3) for bus in (4, 9)]
    sensors = truth.sensors + clocks.sample(units, truth.state, [0.3, -0.2], rng=0)
    with pytest.warns(clocks.UnidentifiableWarning):
        fit = clocks.gauss_newton(sensors, truth.state[16], max_iterations=30)
    assert_honest(fit, np.r_[truth.offsets, 0.3, -0.2])


def test_a_clock_outside_its_range_is_named():
    truth = recording({3: 0.0075}, reach=0.2)
    with pytest.warns(clocks.UnidentifiableWarning, match=r"\[3\] outside offset_range"):
        fit = clocks.variable_projection(truth.sensors)
    assert not fit.converged
    assert_honest(fit, truth.offsets)


@pytest.mark.parametrize("fault", ["gain", "wander"])
def test_a_model_that_does_not_fit_is_not_called_converged(fault):
    truth = recording({3: 5e-3}, 0.02)
    if fault == "gain":
        truth.sensors[2].samples[:, 0] *= 1.01 + 0.01j
    else:
        truth.sensors[2].samples[:] *= np.exp(0.05j * np.linspace(-1, 1, 90))[:, None]
    with pytest.warns(clocks.UnidentifiableWarning, match="well above the noise"):
        fit = clocks.variable_projection(truth.sensors)
    assert not fit.converged
    assert_honest(fit, truth.offsets)


def tones(frequencies, offsets, factor, reach, carrier=0.0, seed=0):
    rng, sensors = np.random.default_rng(seed), []
    amplitudes = complex_normal(rng, len(frequencies), 2)
    for offset in offsets:
        matrix, times = complex_normal(rng, 3, 2), np.arange(0, 120, factor) - offset
        clean = np.exp(1j * (np.outer(times, frequencies) - carrier * offset)) @ amplitudes
        samples = clean @ matrix.T + 0.01 * complex_normal(rng, len(times), 3)
        options = {"sigma": 0.01, "offset_range": (-reach, reach), "carrier": carrier}
        sensors.append(clocks.Sensor(matrix, samples, factor, **options))
    return sensors


@pytest.mark.parametrize("frequencies", [[2.0], [2.0, -2.0]])
def test_a_pure_tone_comes_back_after_its_period(frequencies):
    with pytest.warns(clocks.UnidentifiableWarning, match=r"fit sensors \[1\] as well"):
        fit = clocks.variable_projection(tones(frequencies, [0, 2.0, 0.3], 1, reach=2.5))
    np.testing.assert_allclose(np.sort([fit.offsets[1], *fit.rivals[1]]), [2 - np.pi, 2], atol=0.01)
    assert_honest(fit, [0, 2.0, 0.3])


@pytest.mark.parametrize("seed", range(4))
def test_below_the_nyquist_rate_a_slow_tone_may_be_its_alias(seed):
    offsets = [0, 0.13, -0.38, -0.31, 0.26]
    with pytest.warns(clocks.UnidentifiableWarning):
        fit = clocks.variable_projection(tones([0.3], offsets, 2, reach=0.5, seed=seed))
    assert_honest(fit, offsets)


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_spectrum_under_a_fast_carrier_is_searched(seed):
    rng = np.random.default_rng(seed)
    offsets, frequencies = np.r_[0, rng.uniform(-3, 3, 4)], rng.uniform(-2.5, 2.5, 40)
    fit = clocks.variable_projection(tones(frequencies, offsets, 1, 3, 4 * np.pi, seed))
    np.testing.assert_allclose(fit.offsets, offsets, atol=1e-3)
