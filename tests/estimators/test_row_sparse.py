import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers.errors import InputError, UnobservableError
from papers.estimators.model import FunctionModel, LinearModel
from papers.estimators.row_sparse import candidates, row_sparse
from papers.grid import GridModel, flows, full_metering, injections, load_case


def snapshots(count, is_sparse=False):
    case, rng = load_case("case14"), np.random.default_rng(0)
    model = GridModel(case.network, full_metering(case.network), sparse=is_sparse)
    states = model.state(case.voltages)[:, None] + 0.01 * rng.normal(size=(model.n, count))
    return model, states, np.column_stack([model.h(x) for x in states.T])


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("constrained", [False, True])
def test_names_the_meters_and_recovers_every_state(is_sparse, constrained):
    model, states, y = snapshots(4, is_sparse)
    sigma, planted = np.full(y.shape, 0.005), np.zeros(y.shape, dtype=bool)
    planted[[3, 45, 70, 100]] = True
    y[planted] += np.resize([0.3, -0.2, 0.25], 16)
    sigma[45, 1], sigma[60, 2], y[60, 2], planted[45, 1] = np.inf, np.inf, 99, False
    if constrained:
        sigma[[20, 34]] = 0
    fit = row_sparse(model, y, sigma, model.flat_start())
    assert fit.converged
    np.testing.assert_array_equal(fit.bad, planted)
    np.testing.assert_allclose(fit.x, states, atol=1e-7)


def test_one_snapshot_may_be_a_vector_and_survives_a_wild_reading():
    model, states, y = snapshots(1)
    y[50] = 1000
    fit = row_sparse(model, y[:, 0], 0.005, model.flat_start())
    assert np.flatnonzero(fit.bad).tolist() == [50]
    assert fit.errors.shape == fit.residual.shape == (model.m,)
    np.testing.assert_allclose(fit.x, states[:, 0], atol=1e-7)


def test_the_guard_keeps_the_last_meter_of_a_state():
    # Only the first three meters see the first state, and all three are bad.
    model = LinearModel(np.array([[1.0, 0]] * 3 + [[0, 1]] * 5))
    y = np.zeros((8, 2))
    y[:3] = [[60, 0], [-20, 35], [-10, -17]]
    with pytest.raises(UnobservableError):
        row_sparse(model, y, 1.0, np.zeros(2), keep_observable=False)
    fit = row_sparse(model, y, 1.0, np.zeros(2))
    assert candidates(fit.errors, np.ones((8, 2))).tolist() == [0, 1, 2]
    assert np.flatnonzero(fit.bad[:, 0]).tolist() == [0, 1]
    np.testing.assert_allclose(fit.x[0], y[2])


@pytest.mark.parametrize("warm", [False, True])
def test_the_guard_takes_no_q_meter_for_the_witness_of_an_angle(warm):
    # Bus 8 hangs on a lossless branch. Without its four P meters, only a cosine sees its angle.
    case = load_case("case14")
    net, branches = case.network, range(case.network.n_branches)
    meters = injections(range(14)) + flows(branches, "from") + flows(branches, "to")
    model, labels = GridModel(net, meters), np.array(meters.labels(net))
    state = model.state(case.voltages * np.exp(0.05j * (np.arange(14) == 7)))
    spoilt = np.isin(labels, ["P7", "P8", "P7-8", "P8-7"])
    y = np.tile(model.h(state)[:, None], 4)
    y[spoilt] += 0.3 * (np.eye(4) - 0.2)
    fit = row_sparse(model, y, 0.005, state if warm else model.flat_start())
    assert set(np.flatnonzero(spoilt)) <= set(candidates(fit.errors, np.full(y.shape, 0.005)))
    assert fit.converged
    assert fit.bad[spoilt].sum(axis=0).tolist() == [3] * 4


def test_the_guard_ignores_a_nominal_point_at_which_the_model_is_blind():
    class Squares(FunctionModel):
        def flat_start(self):
            return np.zeros(1)

    model = Squares(lambda x: np.full(6, x[0] ** 2), lambda x: np.full((6, 1), 2 * x[0]))
    fit = row_sparse(model, [4, 4, 4, 4, 4, 9], 0.01, [1.0])
    assert np.flatnonzero(fit.bad).tolist() == [5]


def test_takes_any_model():
    times, states = np.linspace(0, 2, 25), np.array([[2.0, 2.2, 1.8], [1.0, 0.9, 1.2]])
    model = FunctionModel(lambda x: x[0] * np.exp(-x[1] * times))
    y = np.column_stack([model.h(x) for x in states.T])
    y[[4, 17]] += 0.5
    fit = row_sparse(model, y, np.linspace(0.01, 0.02, 25), [1.0, 0.5])
    assert np.flatnonzero(fit.bad.all(axis=1)).tolist() == [4, 17]
    np.testing.assert_allclose(fit.x, states, atol=1e-6)


@given(st.integers(0, 10**6))
def test_units_of_the_meters_and_order_of_the_snapshots_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    matrix, y = rng.normal(size=(30, 4)), rng.normal(size=(30, 3))
    y[:3] += 20 * rng.normal(size=(3, 3))
    units = 10 ** rng.uniform(-2, 2, size=(30, 1))
    plain = row_sparse(LinearModel(matrix), y, 1.0, np.zeros(4))
    scaled = row_sparse(LinearModel(units * matrix), units * y[:, ::-1], units[:, 0], np.zeros(4))
    np.testing.assert_allclose(scaled.x[:, ::-1], plain.x, atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"eps": 0.0}, "eps"),
        ({"y": np.zeros((3, 0))}, "no snapshot"),
        ({"y": [[0, 0], [0, np.nan], [0, 0]]}, r"snapshot 1: y\[1\]"),
        ({"y": [[0, 0], [0], [0, 0]]}, "differ in length"),
        ({"sigma": np.ones((3, 5))}, "sigma must have one column"),
        ({"sigma": [[1, np.inf]] * 3}, "snapshot 1: the readings do not determine"),
        ({"x0": np.zeros((1, 3))}, "x0 must have one column"),
    ],
)
def test_bad_input_is_named(changes, cause):
    good = {"y": np.zeros((3, 2)), "sigma": 1.0, "x0": [0.0]}
    with pytest.raises(InputError, match=cause):
        row_sparse(LinearModel(np.ones((3, 1))), **good | changes)
