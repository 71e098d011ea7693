import pickle

import numpy as np
import pandas as pd
import pytest

from papers.errors import InputError
from papers.estimators.oracle import oracle
from papers.estimators.wls import refit
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.comparison import (
    advice,
    breakdown,
    contest,
    findings,
    kinds,
    peer,
    spoofed_sites,
    targets,
)
from papers.studies.comparison.scenarios import METERINGS, SCENARIOS, contest_grid, draw
from papers.studies.comparison.settings import Settings

SMALL = {"trials": 1, "networks": ["case9"], "held_out": "case9", "rates": [0.1], "snapshots": 2}


@pytest.mark.slow
def test_every_parameter_changes_the_result(every_parameter_matters):
    changes = {
        "seed": 1,
        "trials": 2,
        "networks": ["case14"],
        "sigma_power": 0.02,
        "sigma_voltage": 0.002,
        "smallest_error": 5,
        "largest_error": 90,
        "rho": 0.1,
        "snapshots": 3,
    }
    conditions = {name: (value, kinds.experiment) for name, value in changes.items()}
    conditions |= {
        "held_out": ("case14", targets.experiment),
        "rates": ([0.2], breakdown.experiment),
    }
    conditions["pmu_rates"] = [0.1], spoofed_sites.experiment
    conditions["pmu_offsets"] = [3e-5], spoofed_sites.experiment
    every_parameter_matters(Settings, SMALL | {"pmu_rates": [0], "pmu_offsets": [1e-5]}, conditions)


def test_error_sizes_must_be_in_order():
    with pytest.raises(InputError, match="smallest_error"):
        Settings.checked({"smallest_error": 50})


@pytest.mark.parametrize("metering", METERINGS)
def test_scenarios_plant_what_they_promise(metering):
    metered = pickle.loads(pickle.dumps(contest_grid("case14", metering)))
    data = {name: draw(metered, name, 0.1, np.random.default_rng(0)) for name in SCENARIOS}
    sizes = {name: (d.y - d.honest)[d.bad] / metered.sigma[d.bad, None] for name, d in data.items()}
    assert len(sizes["clean"]) == 0
    for name in ("random", "reversed", "agreeing", "leverage", "persistent"):
        assert len(sizes[name]) == metered.count(0.1)
    assert ((np.abs(sizes["random"]) >= 20) & (np.abs(sizes["random"]) <= 40)).all()
    flipped = data["reversed"]
    np.testing.assert_allclose(flipped.y[flipped.bad], -flipped.honest[flipped.bad])
    np.testing.assert_allclose(*np.sort(sizes["agreeing"][:, 0]).reshape(-1, 2).T)
    np.testing.assert_allclose(np.ptp(sizes["persistent"], axis=1), 0, atol=1e-9)
    leverage = metered.analysis.leverage
    assert leverage[data["leverage"].bad].min() > np.quantile(leverage, 0.75)


def test_a_stealth_attack_moves_the_state_and_leaves_the_residuals():
    metered = contest_grid("case14", "rich")
    data = draw(metered, "stealth", 0.05, np.random.default_rng(0))
    nothing = np.zeros(metered.model.m, dtype=bool)
    before, after = (
        refit(metered.model, y[:, 0], metered.sigma, data.state, nothing)
        for y in (data.honest, data.y)
    )
    assert after.objective == pytest.approx(before.objective, rel=0.01)
    assert np.abs(after.x - before.x).max() > 0.005


@pytest.mark.slow
def test_the_oracle_keeps_enough_meters_on_a_spur_without_flow():
    metered = contest_grid("case_ieee30", "rich")
    for seed in range(1000, 1060):
        data = draw(metered, "random", 0.3, np.random.default_rng(seed))
        assert oracle(
            metered.model, data.y[:, 0], metered.sigma, data.state, bad=data.bad
        ).converged


def test_clean_readings_give_an_error_of_one_on_average():
    metered = contest_grid("case14", "thin")
    errors = [
        next(contest.draws(metered, [("clean", 0.1)], key))[0]["oracle"] for key in range(300)
    ]
    assert np.mean(errors) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_pandapower_gets_the_same_readings_and_draws():
    metered = contest_grid("case14", "thin")
    data = draw(metered, "random", 0.02, np.random.default_rng(1))
    theirs = peer.remove_bad_data(metered, data.y[:, 0])
    assert theirs.bad[data.bad].all()
    ours = refit(metered.model, data.y[:, 0], metered.sigma, data.state, theirs.bad)
    np.testing.assert_allclose(theirs.x, ours.x, atol=1e-6)
    run = Run(Settings.checked(SMALL | {"rho": 0.01}))
    first, second = (
        module.experiment(run).query("method == 'robust'")["error"] for module in (kinds, peer)
    )
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("error", [UserWarning, IndexError])
def test_a_crash_of_pandapower_counts_as_its_failure(monkeypatch, error):
    def crash(net):
        raise error

    monkeypatch.setattr("pandapower.estimation.remove_bad_data", crash)
    metered = contest_grid("case14", "thin")
    data = draw(metered, "random", 0.05, np.random.default_rng(0))
    scored = contest.score(metered, data, peer.remove_bad_data(metered, data.y[:, 0]), 1.0)
    assert scored["failed"]
    assert scored["error"] > 100


def test_advice_breaks_a_tie_of_medians_by_the_mean():
    errors = {"steady": [1, 1, 1], "erratic": [1, 1, 50], "blunt": [2, 2, 2], "twin": [1, 1, 1.1]}
    rows = pd.DataFrame(errors).melt(var_name="method", value_name="error")
    assert advice.contenders(rows) == ["steady", "twin"]


def test_findings_name_every_method_that_ties_for_the_lead():
    assert findings.leaders(pd.Series({"a": 2, "b": 1, "c": 2})) == "`a` and `c`"
    assert findings.leaders(pd.Series({"a": 1, "b": 1})) == "all methods alike"


def test_the_finding_on_stealth_follows_the_alarms():
    def finding(stealth, failed):
        alarms = {"Alarm on clean data": [exact(0.1)], "Alarm under stealth": [exact(stealth)]}
        return findings.failures(pd.DataFrame(alarms), pd.Series({"lnr": failed}))

    assert finding(0.1, 0).endswith("as on clean data. Every fit converges.")
    assert finding(0.4, 2).endswith("more than 0.3. Only `lnr` ever failed to converge.")
