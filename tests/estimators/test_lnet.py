import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers.errors import InputError
from papers.estimators import lnet as module
from papers.estimators.lnet import lnet
from papers.estimators.model import LinearModel
from papers.estimators.wls import refit, wls
from papers.grid import GridModel, full_metering, load_case


def snapshot(name, seed=0):
    case = load_case(name)
    model = GridModel(case.network, full_metering(case.network))
    x = model.state(case.voltages)
    sigma = np.maximum(0.01 * np.abs(model.h(x)), 0.002)
    return model, x, model.h(x) + sigma * np.random.default_rng(seed).normal(size=model.m), sigma


def test_exact_readings_are_left_alone():
    model, x, _, sigma = snapshot("case14")
    fit = lnet(model, model.h(x), sigma, model.flat_start())
    assert fit.converged
    assert not fit.bad.any()
    assert fit.x == pytest.approx(x, abs=1e-9)


@given(st.integers(0, 121), st.sampled_from([-40, 40]), st.booleans())
def test_a_planted_error_is_named_and_the_state_recovered(reading, size, composed_fit):
    model, x, _, sigma = snapshot("case14")
    y = model.h(x)
    y[reading] += size * sigma[reading]
    fit = lnet(model, y, sigma, model.flat_start(), share=0, alpha=None, composed_fit=composed_fit)
    assert fit.converged
    assert np.flatnonzero(fit.bad).tolist() == [reading]
    assert fit.residual == pytest.approx(y - model.h(fit.x))
    assert fit.x == pytest.approx(x, abs=3e-3 if composed_fit else 1e-4)


def test_correcting_one_reading_equals_removing_it():
    rng = np.random.default_rng(0)
    model, y = LinearModel(rng.normal(size=(20, 3))), 0.5 * rng.normal(size=20)
    y[4] += 30
    fit = lnet(model, y, 1.0, np.zeros(3), share=0)
    removed = refit(model, y, 1.0, np.zeros(3), np.arange(20) == 4)
    assert fit.x == pytest.approx(removed.x)
    assert fit.objective == pytest.approx(removed.objective)


def test_the_final_estimate_uses_the_meters_own_weights():
    model, _, y, sigma = snapshot("case14")
    fit = lnet(model, y, sigma, model.flat_start(), share=0.2, floor=0.1)
    assert fit.x == pytest.approx(wls(model, y, sigma, model.flat_start()).x, abs=1e-7)


@pytest.mark.parametrize("factor", [1000, 0, -1])
@pytest.mark.parametrize("label", ["V4", "P3", "P1-2"])
def test_wild_readings_are_corrected(label, factor):
    model, x, y, sigma = snapshot("case14")
    reading = model.meters.labels(model.network).index(label)
    y[reading] *= factor
    fit = lnet(model, y, sigma, model.flat_start())
    assert fit.converged
    assert fit.bad[reading]
    assert fit.x == pytest.approx(x, abs=0.01)


def test_constraints_hold_and_a_critical_reading_is_not_touched():
    rng = np.random.default_rng(1)
    H = rng.normal(size=(20, 4))
    H[1:, 0] = 0
    y, sigma = H @ np.ones(4), np.full(20, 0.1)
    y[[0, 2, 5]] += 50
    sigma[1], sigma[2] = 0, np.inf
    fit = lnet(LinearModel(H), y, sigma, np.zeros(4))
    assert np.flatnonzero(fit.bad).tolist() == [5]
    assert fit.residual[:2] == pytest.approx(0, abs=1e-9)
    assert fit.x[1:] == pytest.approx(1)


def test_running_out_of_corrections_is_no_success():
    model, _, y, sigma = snapshot("case14")
    y[[20, 70]] += 1
    fit = lnet(model, y, sigma, model.flat_start(), max_corrections=1)
    assert not fit.converged
    assert fit.bad.sum() == 1
    assert "still finds" in fit.message


def test_eq_20_as_printed_overshoots():
    model, y = LinearModel(np.ones((4, 1))), np.array([40.0, 0, 0, 0])
    fit = lnet(model, y, 1.0, [0], share=0, printed_cne=True, max_corrections=1)
    assert 4 * fit.x[0] == pytest.approx(40 - 40 / np.sqrt(1 - 1 / 4))


def test_several_corrections_a_fit_find_what_one_does(monkeypatch):
    model, _, y, sigma = snapshot("case118")
    y[::60] += 30 * sigma[::60]
    quick = lnet(model, y, sigma, model.flat_start(), share=0, alpha=None, threshold=5)
    monkeypatch.setattr(module, "READINGS_PER_CORRECTION", model.m)
    slow = lnet(model, y, sigma, model.flat_start(), share=0, alpha=None, threshold=5)
    assert quick.bad.tolist() == slow.bad.tolist()
    assert quick.bad[::60].all()
    assert quick.iterations < slow.iterations / 2


@pytest.mark.slow
def test_a_large_network_needs_no_dense_matrix():
    small, _, y, sigma = snapshot("case118")
    lnet(small, y, sigma, small.flat_start())  # Compiling the kernels must not count.
    model, _, y, sigma = snapshot("case9241pegase")
    planted = np.random.default_rng(1).random(model.m) < 0.02
    y[planted] += 30 * sigma[planted]
    tracemalloc.start()
    fit = lnet(model, y, sigma, model.flat_start())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.converged
    assert (fit.bad & planted).sum() > 0.95 * max(planted.sum(), fit.bad.sum())
    assert peak < model.n**2


@pytest.mark.parametrize(
    "option",
    [{"share": -1}, {"floor": 0}, {"alpha": 1}, {"threshold": np.nan}, {"max_corrections": 0.5}],
)
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(InputError, match=next(iter(option))):
        lnet(LinearModel(np.ones((3, 1))), np.ones(3), 1.0, [0], **option)
