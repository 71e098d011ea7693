from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers import UnobservableError, clocks
from papers.clocks.identifiability import pair_matrix
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet

FITS = [
    clocks.variable_projection,
    clocks.alternate,
    lambda sensors, **options: clocks.gauss_newton(
        sensors, np.zeros(sensors[0].model.shape[1]), max_iterations=60, **options
    ),
]


def dense_bound(sensors, state, offsets):
    """Invert the whole Fisher matrix, from difference quotients of the simulator."""
    free = len(offsets) - 1

    def whitened(v):
        x = v[free:].view(complex).reshape(state.shape)
        sampled = clocks.sample(sensors, x, np.r_[0, v[:free]], periodic=True)
        return np.concatenate([(s.samples / s.sigma).ravel() for s in sampled]).view(float)

    point = np.r_[offsets[1:], state.ravel().view(float)]
    J = np.array([whitened(point + h) - whitened(point - h) for h in 1e-6 * np.eye(len(point))])
    fisher = 2 * (J / 2e-6) @ (J / 2e-6).T
    every, known = np.diag(np.linalg.inv(fisher)), np.diag(np.linalg.inv(fisher[free:, free:]))
    per_state = [v.reshape(*state.shape, 2).sum(axis=2).mean(axis=0) for v in (every[free:], known)]
    return np.r_[0, every[:free]], *per_state


@pytest.mark.parametrize("as_functions", [False, True])
def test_the_bounds_equal_the_inverse_of_the_dense_fisher_matrix(planted, as_functions):
    # An odd frame has no Nyquist bin, where real and imaginary parts cannot be delayed apart.
    truth = planted(factors=(1, 3, 3, 3), readings=2, states=2, cycles=3)
    sensors = [replace(s, sigma=[0.1, 0.2 + p], carrier=p) for p, s in enumerate(truth.sensors)]
    expected = dense_bound(sensors, truth.state, truth.offsets)
    if as_functions:
        sensors = [replace(s, model=s.model.dot) for s in sensors]
    bound = clocks.cramer_rao(sensors, truth.state, truth.offsets)
    actual = bound.offset_variance, bound.state_variance, bound.known_clock_variance
    for ours, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@given(
    frequency=st.integers(-90, 90).map(lambda tenths: tenths / 10),
    factors=st.sampled_from([(2, 2, 2), (1, 2, 3)]),
)
def test_the_pair_matrix_has_the_singular_values_of_eq_13(planted, textbook, frequency, factors):
    truth = planted(factors=factors, states=2)
    other, cycle = truth.offsets + np.array([0, 0.2, -0.1]), textbook.cycle_of(truth.sensors)
    stacks = [
        np.vstack(
            [
                textbook.extended(s, b, frequency, cycle)
                for s, b in zip(truth.sensors, offsets, strict=True)
            ]
        )
        for offsets in (other, truth.offsets)
    ]
    ours = pair_matrix(Fleet(truth.sensors), truth.offsets, other, frequency)
    expected = np.linalg.svdvals(np.hstack([stacks[0], -stacks[1]]))
    np.testing.assert_allclose(np.linalg.svdvals(ours), expected, atol=1e-9)


def test_one_differing_offset_fails_the_rank_test_of_a_system_that_works(planted):
    truth = planted(factors=(2,) * 12, readings=4, states=8)
    counts = clocks.rank_counts(truth.sensors)
    assert counts == clocks.RankCounts(unknowns=16, by_rank=48, by_rows=48, rank=16)
    assert counts.meets_corollary
    assert clocks.pair_rank(truth.sensors, truth.offsets, truth.offsets / 2) == 32
    assert clocks.pair_rank(truth.sensors, truth.offsets, truth.offsets + np.eye(12)[5] / 9) == 20
    assert clocks.cramer_rao(truth.sensors, truth.state, truth.offsets).unidentifiable == ()


def test_counts_see_repeated_rows_and_empty_columns():
    sensors = [clocks.Sensor([[1, 0], [2, 0], [3, 0]]), clocks.Sensor([[0, 1]], factor=2)]
    counts = clocks.rank_counts(sensors)
    assert counts == clocks.RankCounts(unknowns=4, by_rank=3, by_rows=3, rank=3)
    assert not counts.enough_with_known_offsets


@pytest.mark.parametrize("fit", FITS)
def test_too_few_samples_are_refused(planted, fit):
    with pytest.raises(UnobservableError, match=r"states \[0, 1, 2\]"):
        fit(planted(factors=(2, 2), readings=2).sensors)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_sensor_that_alone_sees_a_state_gets_no_offset(fit, scale):
    rng = np.random.default_rng(0)
    sensors = [
        clocks.Sensor(np.array([row]), sigma=0.01 * scale) for row in ([1, 0], [2, 0], [0, 1])
    ]
    state, offsets = scale * complex_normal(rng, 16, 2), [0, 0.2, 0.3]
    assert clocks.cramer_rao(sensors, state, offsets).unidentifiable == (2,)
    with pytest.warns(clocks.UnidentifiableWarning, match=r"sensors \[2\].*states \[1\]"):
        result = fit(clocks.sample(sensors, state, offsets, rng, periodic=True), window=None)
    np.testing.assert_allclose(result.offsets, [0, 0.2, np.nan], atol=0.01)
    assert result.undetermined_states == (1,)


def test_two_sensors_that_only_see_each_other_are_both_named():
    sensors = [clocks.Sensor([row]) for row in ([1, 0], [1, 0], [0, 1], [0, 1])]
    state = complex_normal(np.random.default_rng(0), 16, 2)
    assert clocks.cramer_rao(sensors, state, [0, 0.1, 0.2, 0.3]).unidentifiable == (2, 3)


@pytest.mark.parametrize("window", [None, "blackman"])
@pytest.mark.parametrize("noise", [None, 0, 1, 2])
@pytest.mark.parametrize("level", [0, 5])
def test_a_constant_signal_tells_no_time(planted, window, noise, level):
    truth = planted(factors=(1,) * 4, cycles=64)
    still = np.full_like(truth.state, level)
    sensors = clocks.sample(truth.sensors, still, truth.offsets, noise, periodic=True)
    with pytest.warns(clocks.UnidentifiableWarning):
        assert clocks.variable_projection(sensors, window=window).unidentifiable == (1, 2, 3)


def test_equal_offsets_leave_the_aliases_undetermined(planted):
    truth = planted()
    bound = clocks.cramer_rao(truth.sensors, truth.state, np.zeros(6))
    assert np.isinf(bound.known_clock_variance).all()
