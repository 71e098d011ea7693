import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers import InputError, clocks
from papers.clocks.alternation import Centre
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame

FACTORS = st.lists(st.sampled_from([1, 2, 3, 4]), min_size=1, max_size=4)


@given(factor=st.integers(1, 4), offset=st.floats(-3, 3))
def test_samples_are_the_truncated_sinc_sum(factor, offset):
    rng = np.random.default_rng(0)
    H, state = complex_normal(rng, 2, 3), complex_normal(rng, 12, 3)
    (sensor,) = clocks.sample([clocks.Sensor(H, factor=factor, carrier=2.0)], state, [offset])
    lags = np.arange(0, 12, factor)[:, None] - offset - np.arange(12)
    expected = np.sinc(lags) @ state @ H.T * np.exp(-2j * offset)
    np.testing.assert_allclose(sensor.samples, expected, atol=1e-12)


def test_periodic_samples_of_a_tone_are_the_tone():
    def tone(t):
        return np.exp(-2j * np.pi * 5 * t / 12)[:, None]

    sensors = [clocks.Sensor([[1]], factor=3)]
    (sensor,) = clocks.sample(sensors, tone(np.arange(12)), [0.3], periodic=True)
    np.testing.assert_allclose(sensor.samples, tone(np.arange(0, 12, 3) - 0.3), atol=1e-12)


def test_noise_has_each_reading_its_own_variance():
    sensors = [clocks.Sensor(np.eye(2), sigma=[0.1, 2])]
    (sensor,) = clocks.sample(sensors, np.zeros((20000, 2)), [0], rng=1)
    np.testing.assert_allclose(sensor.samples.std(axis=0), [0.1, 2], rtol=0.02)


@given(factors=FACTORS, cycles=st.integers(1, 7))
def test_the_aliased_model_is_exact_for_periodic_signals(planted, factors, cycles):
    truth = planted(factors=factors, cycles=cycles, noisy=False)
    frame = Frame(Fleet(truth.sensors))
    spectrum = frame.spectrum(truth.state)
    predicted = frame.design(truth.offsets) @ spectrum
    np.testing.assert_allclose(frame.aligned(truth.offsets), predicted, atol=1e-9)
    np.testing.assert_allclose(frame.state(spectrum), truth.state, atol=1e-12)


@pytest.mark.parametrize("factors", [(2,) * 5, (1, 2, 3, 3)])
@pytest.mark.parametrize("bins", [5, 8])
def test_an_iteration_matches_the_per_bin_form(planted, textbook, factors, bins):
    sensors = planted(factors=factors, cycles=5).sensors
    offsets = np.linspace(0, 0.4, len(factors))
    frame = Frame(Fleet(sensors), None, bins)
    update = Centre(frame).update(offsets, ridge=0)
    blocks, objective, gradient = textbook.central_iteration(
        sensors, textbook.spectra(sensors, bins), offsets
    )
    assert update.objective == pytest.approx(objective)
    np.testing.assert_allclose(-2 * update.pull, gradient, rtol=1e-7)
    expected = textbook.inverse_dft(blocks, frame.fleet.cycle)
    np.testing.assert_allclose(frame.signal(update.spectra())[0], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": [1, 2]}, "model must have 2"),
        ({"model": [[np.nan]]}, r"model\[0, 0\]"),
        ({"model": np.zeros((0, 2))}, "no entries"),
        ({"samples": [[1], [np.inf]]}, r"samples\[1, 0\]"),
        ({"samples": [1, 2]}, "samples must have 2"),
        ({"factor": 1.5}, "factor"),
        ({"factor": 0}, "factor"),
        ({"sigma": 0}, "sigma"),
        ({"sigma": [[1], [1, 2]]}, "sigma"),
        ({"offset_range": (1, 0)}, "offset_range"),
        ({"carrier": "fast"}, "carrier"),
    ],
)
def test_a_bad_sensor_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        clocks.Sensor(**({"model": [[1]]} | options))


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (clocks.Sensor(np.eye(2)), "sensor 1 has no samples"),
        (clocks.Sensor(np.eye(3), np.ones((8, 3))), "sensor 1 takes 3 states"),
        (clocks.Sensor(np.eye(2), np.ones((8, 3))), "3 columns"),
        (clocks.Sensor(np.eye(2), np.ones((8, 2)), 2), "sensor 1 covers 16 periods"),
        (clocks.Sensor(np.eye(2), np.ones((8, 2)), sigma=1), "every sensor or for none"),
        (clocks.Sensor(np.abs, np.ones((8, 2))), "sensor 1 is not linear"),
        (np.eye(2), "list of at least one Sensor"),
    ],
)
def test_sensors_that_do_not_match_are_refused(second, cause):
    with pytest.raises(InputError, match=cause):
        clocks.variable_projection([clocks.Sensor(np.eye(2), np.ones((8, 2))), second])


def test_a_state_must_fill_whole_cycles():
    with pytest.raises(InputError, match="multiple of 3"):
        clocks.sample([clocks.Sensor([[1]], factor=3)], np.ones((4, 1)), [0])
