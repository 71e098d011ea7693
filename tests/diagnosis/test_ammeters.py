"""Feeders with ammeters and forecasts, against pandapower's power flow."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import papers
from papers.contest import feeder_meters as meters
from papers.errors import InputWarning
from papers.estimators.methods import METHODS
from papers.grid.cases import solve_power_flow

pytestmark = pytest.mark.filterwarnings("ignore::papers.errors.InputWarning")


def draws(net, share, count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        lines = net.line.index[rng.random(len(net.line)) < share]
        yield meters.with_noise(meters.feeder_readings(net, lines), rng)


def scores(result, net):
    """Return the errors of all magnitudes and angles, in their stated deviations."""
    buses, free = result.buses, result.buses["va_std_degree"] > 0
    turn = (buses["va_degree"] - net.res_bus["va_degree"] + 180) % 360 - 180
    magnitudes = (buses["vm_pu"] - net.res_bus["vm_pu"]) / buses["vm_std_pu"]
    return np.append(magnitudes, (turn / buses["va_std_degree"])[free])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cigre", "village", "city"])
@pytest.mark.parametrize("share", [0.3, 1])
def test_every_draw_converges_with_honest_deviations(feeder, name, share):
    net = feeder(name)
    grid = papers.prepare(net)
    results = [grid.estimate(readings) for readings in draws(net, share, 40)]
    assert all(result.converged for result in results)
    errors = np.abs([scores(result, net) for result in results])
    assert 0.9 < (errors < 1.96).mean() < 0.99
    assert errors.max() < 5
    assert sum(result.measurements["bad"].any() for result in results) <= 5
    empty = net.bus.index.difference(
        np.concatenate([net[t].bus for t in ("load", "sgen", "ext_grid")])
    )
    assert max(result.buses["p_mw"][empty].abs().max() for result in results) < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_honest_or_says_that_it_failed(feeder, method):
    net = feeder("cigre")
    results = [papers.estimate(net, readings, method) for readings in draws(net, 0.3, 8)]
    errors = np.abs([scores(result, net) for result in results if result.converged])
    assert len(errors) >= 6
    assert errors.max() < 5
    assert sum(result.measurements["bad"].any() for result in results) <= 2


@pytest.mark.parametrize("reads", [0, 1, -1])
def test_an_ammeter_on_a_line_that_leads_nowhere(feeder, assert_power_flow, reads):
    net = feeder("cigre")
    line = pp.create_line_from_parameters(net, 5, pp.create_bus(net, 20), 1, 0.5, 0.7, 0, 0.1)
    solve_power_flow(net)
    readings = meters.feeder_readings(net, [line])
    idle = (readings["measurement_type"] == "i") & (readings["element"] == line)
    readings.loc[idle, "value"] = reads * readings["std_dev"]
    result = papers.estimate(net, readings, "wls")
    assert_power_flow(result, net)
    assert result.warnings == ()


@pytest.fixture
def plant(added):
    """Return a line to a plant that exports, and a function that adds readings of it by kind."""
    net = pp.create_empty_network()
    station, far = pp.create_buses(net, 2, 10.0)
    pp.create_ext_grid(net, station)
    pp.create_line_from_parameters(net, station, far, 3, 0.2, 0.3, 0, 0.4, name="Mill")
    pp.create_load(net, far, 0.5, 1.2)
    pp.create_sgen(net, far, 2.5)
    solve_power_flow(net)
    p, q, i = net.res_line.loc[0, ["p_from_mw", "q_from_mvar", "i_from_ka"]]
    values = {
        "p": (p, 0.02),
        "q": (q, 0.02),
        "i": (i, 0.001),
        "phi": (np.degrees(np.arctan2(q, p)), 0.5),
        "pf": (abs(p) / np.hypot(p, q), 0.005),
    }

    def readings(kinds, *more):
        flows = [(kind, "line", 0, *values[kind], "from") for kind in kinds.split()]
        return added(meters.voltmeters(net, [station]), *flows, *more)

    return net, readings


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("kinds", "doubt"), [("i q", "p"), ("i p", "q"), ("i pf", "pq")])
def test_a_direction_that_nothing_tells_is_named_and_covered(plant, method, kinds, doubt):
    net, readings = plant
    result = papers.estimate(net, readings(kinds), method)
    assert result.converged, result.message
    assert result.branches["direction_in_doubt"].tolist() == [doubt]
    assert any("direction" in note and "line 0 (Mill)" in note for note in result.warnings)
    assert "direction" in result.summary()
    assert result.buses["status"].tolist() == ["observable", "not unique"]
    assert np.abs(scores(result, net)).max() < 3


@pytest.mark.parametrize("kinds", ["i phi", "p phi", "i pf p q"])
def test_an_angle_or_a_power_settles_it(plant, assert_power_flow, kinds):
    net, readings = plant
    result = papers.estimate(net, readings(kinds))
    assert_power_flow(result, net)
    assert result.warnings == ()
    assert result.objective < 1e-9


@pytest.mark.parametrize("kinds", ["i q", "i pf"])
def test_so_do_rough_forecasts(plant, kinds):
    net, readings = plant
    forecasts = ("p", "bus", 1, -1.2, 0.7, None), ("q", "bus", 1, 1.5, 0.7, None)
    result = papers.estimate(net, readings(kinds, *forecasts))
    assert result.warnings == ()
    assert result.buses["p_mw"][1] == pytest.approx(-2, abs=0.01)


def test_a_vague_hint_picks_the_likelier_direction_and_keeps_the_doubt(plant):
    net, readings = plant
    for hint in (-1, 1):
        result = papers.estimate(net, readings("i q", ("p", "bus", 1, hint, 2.0, None)))
        assert result.buses["p_mw"][1] == pytest.approx(2 * hint, abs=0.1)
        assert result.branches["direction_in_doubt"][0] == "p"


def test_a_power_factors_sign_is_not_guessed_and_percent_is_refused(plant, assert_power_flow):
    net, readings = plant
    table = readings("p q pf")
    with pytest.warns(InputWarning, match="sign of the power factor is not used in row 3"):
        assert_power_flow(
            papers.estimate(net, table.assign(value=table.value * [1, 1, 1, -1])), net
        )
    with pytest.raises(papers.InputError, match="row 3, column value: a power factor is at most 1"):
        papers.estimate(net, table.assign(value=table.value * [1, 1, 1, 100]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["phi", "pf"])
@pytest.mark.parametrize("name", ["cigre", "village"])
def test_angles_and_power_factors_on_a_feeder(feeder, name, kind):
    net, results = feeder(name), []
    for seed, readings in enumerate(draws(net, 0.5, 30)):
        ammeters = readings.query("measurement_type == 'i'")
        flows = net.res_line.loc[ammeters["element"]]
        lag = np.arctan2(flows["q_from_mvar"], flows["p_from_mw"]).to_numpy()
        value, error = (np.degrees(lag), 1) if kind == "phi" else (np.abs(np.cos(lag)), 0.01)
        more = ammeters.assign(measurement_type=kind, value=value, std_dev=error)
        more = meters.with_noise(more, np.random.default_rng(100 + seed))
        results.append(papers.estimate(net, pd.concat([readings, more], ignore_index=True)))
    assert all(result.converged for result in results)
    assert np.abs([scores(result, net) for result in results]).max() < 5
