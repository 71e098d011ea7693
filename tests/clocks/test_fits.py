import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from papers import InputError, UnobservableError, clocks
from papers.clocks.alternation import solve_with_ridge
from papers.clocks.sampling import complex_normal

pytestmark = pytest.mark.filterwarnings("error::papers.clocks.UnidentifiableWarning")


@given(seed=st.integers(0, 999), factors=st.sampled_from([(2,) * 6, (1, 2, 2, 3, 3, 6), (1, 1, 1)]))
def test_variable_projection_recovers_a_noiseless_plant(planted, seed, factors):
    truth = planted(seed, factors, noisy=False)
    fit = clocks.variable_projection(truth.sensors, window=None)
    assert fit.converged
    np.testing.assert_allclose(fit.offsets, truth.offsets, atol=1e-7)
    np.testing.assert_allclose(fit.state, truth.state, atol=1e-6)


def test_all_three_methods_find_the_minimum_that_scipy_finds(planted):
    truth = planted(factors=(1, 2, 2, 2), states=2, cycles=4)
    sensors = [replace(s, sigma=[0.05, 0.1, 0.2 + p]) for p, s in enumerate(truth.sensors)]

    def residual(v):
        state = v[3:].view(complex).reshape(-1, 2)
        predicted = clocks.sample(sensors, state, np.r_[0, v[:3]], periodic=True)
        pairs = zip(predicted, sensors, strict=True)
        return np.concatenate([((a.samples - b.samples) / b.sigma).ravel() for a, b in pairs]).view(
            float
        )

    best = least_squares(
        residual, np.r_[truth.offsets[1:], truth.state.ravel().view(float)], xtol=1e-14, ftol=1e-14
    ).x
    options = {"window": None, "tolerance": 1e-13, "max_iterations": 2000}
    for fit in (
        clocks.variable_projection(sensors, **options),
        clocks.alternate(sensors, **options),
        clocks.gauss_newton(sensors, np.zeros(2), damping=1e-3, **options),
    ):
        np.testing.assert_allclose(fit.offsets[1:], best[:3], atol=1e-5)
        np.testing.assert_allclose(fit.state.ravel().view(float), best[3:], atol=1e-5)


def test_variable_projection_meets_the_cramer_rao_bound(planted):
    totals = np.zeros((3, 2))
    for seed in range(60):
        truth = planted(seed, (2,) * 12, readings=4, states=8, cycles=24, sigma=0.1)
        fit = clocks.variable_projection(truth.sensors, window=None)
        bound = clocks.cramer_rao(truth.sensors, truth.state, truth.offsets)
        totals += [
            [
                np.mean(np.abs(fit.state - truth.state) ** 2),
                np.sum((fit.offsets - truth.offsets) ** 2),
            ],
            [bound.state_variance.mean(), bound.offset_variance.sum()],
            [np.mean(fit.state_std**2), np.sum(fit.offset_std**2)],
        ]
    error, bound, reported = totals
    assert 0.95 < error[0] / bound[0] < 1.1
    assert 0.7 < error[1] / bound[1] < 1.3
    np.testing.assert_allclose(reported, bound, rtol=0.05)


def test_a_window_hides_the_edges_and_a_large_constant_does_no_harm(planted):
    truth = planted(factors=(1, 2, 2, 2, 2), cycles=200, sigma=1e-3)
    long = clocks.sample(truth.sensors, truth.state + 100, truth.offsets, rng=0, periodic=True)
    cut = [replace(s, samples=s.samples[: 200 // s.factor]) for s in long]
    fit = clocks.variable_projection(cut)
    np.testing.assert_allclose(fit.offsets, truth.offsets, atol=0.02)
    assert np.isnan(fit.state[[0, -1]]).all()
    assert np.mean(np.abs(fit.state[70:130] - truth.state[70:130] - 100) ** 2) < 0.02


@pytest.mark.parametrize("method", [clocks.variable_projection, clocks.alternate])
def test_offsets_respect_their_ranges_and_a_trusted_clock(planted, method):
    truth = planted(noisy=False)
    sensors, offsets = list(truth.sensors), truth.offsets + 0.02
    sensors[3] = replace(sensors[3], offset_range=(offsets[3], offsets[3]))
    sensors[1] = replace(sensors[1], offset_range=(-1, offsets[1] - 0.01))
    fit = method(sensors, window=None, tolerance=1e-8)
    assert (fit.offsets[3], fit.offset_std[3]) == (offsets[3], 0)
    assert fit.offsets[1] == offsets[1] - 0.01
    np.testing.assert_allclose(fit.offsets, offsets, atol=0.015)


def power_sensors(rng, count=4):
    def reader(H):
        return lambda x: np.r_[H @ x, x[0] * np.conj(H[0] @ x)]

    return [
        clocks.Sensor(reader(complex_normal(rng, 2, 2)), factor=2, sigma=1e-3) for _ in range(count)
    ]


@pytest.mark.parametrize("rounds", [None, 2])
def test_a_ggn_ao_iteration_matches_algorithm_2(textbook, rounds):
    rng, seen = np.random.default_rng(0), []
    state, start = 1 + 0.2 * complex_normal(rng, 6, 2), np.array([0, 0.1, -0.2, 0.3])
    sensors = clocks.sample(power_sensors(rng), state, 1.2 * start, rng, periodic=True)
    gossip = rounds and clocks.Gossip(nx.path_graph(4), rounds)
    with warnings.catch_warnings(action="ignore"):
        fit = clocks.gauss_newton(
            sensors, np.ones(2), gossip, damping=2, window=None, start=start, step=1e-3,
            max_iterations=1, monitor=lambda *iterate: seen.append(iterate),
        )  # fmt: skip
    mixing = gossip.weights @ gossip.weights if gossip else np.full((4, 4), 1 / 4)
    copies, offsets = textbook.gauss_newton_iteration(
        sensors, np.ones((6, 2), complex), start, mixing, 2, 1e-3
    )
    np.testing.assert_allclose(seen[0][0], copies if gossip else copies[:1], atol=1e-7)
    np.testing.assert_allclose(seen[0][1], offsets, atol=1e-7)
    assert fit.messages == (6 * 12 if gossip else 0)


def test_ggn_ao_recovers_a_nonlinear_plant():
    rng = np.random.default_rng(1)
    state, offsets = 1 + 0.1 * complex_normal(rng, 8, 2), [0, 0.4, -0.4, 0.2]
    sensors = clocks.sample(power_sensors(rng), state, offsets, periodic=True)
    fit = clocks.gauss_newton(sensors, np.ones(2), window=None, max_iterations=120)
    np.testing.assert_allclose(fit.offsets, offsets, atol=5e-3)
    np.testing.assert_allclose(fit.state, state, atol=5e-3)


@pytest.mark.filterwarnings("ignore::papers.clocks.UnidentifiableWarning")
def test_a_runaway_is_reported():
    sensors = [clocks.Sensor(np.exp, np.full((4, 1), 1e2))]
    fit = clocks.gauss_newton(sensors, [0], damping=0, window=None)
    assert not fit.converged
    assert np.isfinite(fit.state).all()


def test_retimed_converters_need_only_least_squares(planted):
    truth = planted(factors=(2, 2, 2, 2, 3, 3, 3), noisy=False)
    delays = clocks.retiming_delays(truth.sensors, truth.offsets)
    np.testing.assert_allclose(delays + truth.offsets, [1, 1, 2, 2, 1, 2, 3])
    state = clocks.interleaved_fit(
        clocks.sample(truth.sensors, truth.state, truth.offsets + delays)
    )
    np.testing.assert_allclose(state[:-3], truth.state[:-3], atol=1e-10)
    assert np.isnan(state[-1]).all()
    with pytest.warns(clocks.UnidentifiableWarning, match="retiming"):
        clocks.interleaved_fit(truth.sensors)
    with pytest.raises(UnobservableError, match="instants 0 modulo 6"):
        clocks.interleaved_fit(truth.sensors, slots=[1] * 7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": "hann"}, "window"),
        ({"bins": 3}, "bins"),
        ({"start": [0, 0]}, "start has 2"),
        ({"step": -1}, "step"),
        ({"monitor": 3}, "monitor"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_options_are_refused(planted, options, cause):
    sensors = planted().sensors
    with pytest.raises(InputError, match=cause):
        clocks.alternate(sensors, **options)
    with pytest.raises(InputError, match=cause):
        clocks.gauss_newton(sensors, np.zeros(3), **options)


def test_a_guess_of_the_wrong_shape_is_refused(planted):
    with pytest.raises(InputError, match="the state has 4"):
        clocks.gauss_newton(planted().sensors, np.zeros(4))
    with pytest.raises(InputError, match="state has 5 rows"):
        clocks.gauss_newton(planted().sensors, np.zeros((5, 3)))
    with pytest.raises(InputError, match="sensor 0 cannot read 1 states"):
        clocks.gauss_newton([clocks.Sensor(lambda x: x[2], np.ones((4, 1)))], [0])


def test_a_frame_too_short_for_a_window_is_refused():
    with pytest.raises(InputError, match="a window needs 8 periods"):
        clocks.variable_projection([clocks.Sensor([[1]], [[1]])])


@pytest.mark.parametrize("seed", range(3))
def test_offsets_of_several_periods_are_searched_for(planted, seed):
    truth = planted(seed, factors=(1, 2, 2, 3), states=2)
    sensors = [replace(sensor, offset_range=(-5, 5)) for sensor in truth.sensors]
    far = clocks.sample(sensors, truth.state, 10 * truth.offsets, rng=seed, periodic=True)
    fit = clocks.variable_projection(far, window=None)
    np.testing.assert_allclose(fit.offsets, 10 * truth.offsets, atol=0.02)


def test_an_exact_first_guess_is_no_runaway():
    sensors = [clocks.Sensor([[1]], np.zeros((4, 1)))]
    assert clocks.gauss_newton(sensors, [0], window=None).converged


def test_a_false_minimum_is_not_passed_off_as_a_fit(planted):
    truth = planted(factors=(1, 1, 1, 1), cycles=200)
    sensors = [replace(sensor, offset_range=(-9, 9)) for sensor in truth.sensors]
    far = clocks.sample(sensors, truth.state, [0, 0.1, 0.2, 2.5], rng=0, periodic=True)
    with pytest.warns(clocks.UnidentifiableWarning, match="false minimum"):
        assert not clocks.variable_projection(far, window=None, start=np.zeros(4)).converged


def test_each_reading_needs_its_sigma():
    with pytest.raises(InputError, match="3 sigmas for 2 readings"):
        clocks.variable_projection([clocks.Sensor(np.eye(2), np.ones((8, 2)), sigma=[1, 2, 3])])


@pytest.mark.parametrize("least", [1, 1e-8, 1e-15, 0])
def test_without_a_ridge_the_solve_is_numpys_pseudo_inverse(least):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))[0]
    for basis in (turn, np.eye(4, dtype=complex)):
        normal = (basis * [3, 2, 1, least]) @ basis.conj().T
        expected = np.linalg.pinv(normal, rcond=1e-12)
        solved = solve_with_ridge(normal, np.eye(4), 0)
        np.testing.assert_allclose(solved, expected, atol=1e-6 * abs(expected).max())
