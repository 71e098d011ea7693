"""``papers.compare`` as a researcher meets it."""

import io
import sys
import threading
import warnings
from copy import deepcopy
from dataclasses import replace
from importlib import import_module

import matplotlib
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import papers
from papers import InputError, Scenario


def compare(methods, networks="case9", scenarios="random", trials=6, **options):
    return papers.compare(methods, networks, scenarios, trials, **{"jobs": 1} | options)


def errors(result):
    return result.draws.pivot(index=["scenario", "trial"], columns="method", values="error")


def gauss_newton(model, y, sigma, x0):
    """Written as a newcomer would: it divides by sigma, and knows nothing of the library."""
    x = x0
    for _ in range(12):
        H = model.jacobian(x)
        H = H.toarray() if hasattr(H, "toarray") else H
        x = x + np.linalg.lstsq(H / sigma[:, None], (y - model.h(x)) / sigma, rcond=None)[0]
    return x


def untidy():
    """Labels out of order, a turned slack, a dead bus, a dark island and an open line."""
    net = pn.case14()
    pp.toolbox.reindex_buses(net, {bus: 100 - 3 * bus for bus in net.bus.index})
    net.line.index = 7 * net.line.index + 2
    pp.create_bus(net, 135, in_service=False)
    pp.create_load(net, pp.create_bus(net, 135), 1)
    net.line.loc[23, "in_service"], net.ext_grid["va_degree"] = False, 25.0
    return net


def test_the_table_has_a_row_for_each_network_scenario_and_method():
    nets = {"a": pn.case9(), "b": "case14"}
    result = compare({"mine": gauss_newton, "ours": "robust"}, nets, ["clean", "random"])
    table = result.table.set_index(["network", "scenario", "method"])
    assert len(table) == 8
    assert (table["failed"] == 0).all()
    assert (table["seconds"] > 0).all()
    ratio = table["error_ratio"].unstack()
    np.testing.assert_allclose(ratio.xs("clean", level="scenario")["mine"], 1)
    assert (ratio.xs("random", level="scenario").eval("mine > 3 * ours")).all()
    assert table.loc[("b", "random", "ours"), "found"] > 0.9
    assert table["found"].xs("mine", level="method").isna().all()
    assert table.eval("error_ratio_low <= error_ratio <= error_ratio_high").all()


def test_the_ratios_are_those_of_the_draws():
    result = compare(["wls", "lav"], trials=20)
    rows, row = result.draws.query("method == 'wls'"), result.table.iloc[0]
    top, bottom = rows["error"], rows["oracle"]
    assert row["error_ratio"] == pytest.approx(top.median() / bottom.median())
    assert row["mean_ratio"] == pytest.approx(top.mean() / bottom.mean())
    assert row["worst_tenth_ratio"] == pytest.approx(top.quantile(0.9) / bottom.quantile(0.9))
    both, [paired] = errors(result), result.against("lav").itertuples()
    assert paired.paired_ratio == pytest.approx(np.exp(np.log(both["wls"] / both["lav"]).mean()))
    with pytest.raises(InputError, match="did you mean 'lav'"):
        result.against("lavv")


def test_a_draw_depends_on_nothing_but_its_seed_and_number():
    def vandal(model, y, sigma, x0):
        y[:], sigma[:], x0[:] = 0, 1, 2
        return x0

    alone = errors(compare("wls", trials=3))["wls"]
    crowd = compare([vandal, "wls"], {"other": "case9"}, ["faint", "random"], trials=5)
    assert errors(crowd).loc[alone.index, "wls"].tolist() == alone.tolist()
    assert not np.isin(errors(compare("wls", trials=3, seed=1))["wls"], alone).any()


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (lambda x0: 1 / 0, "ZeroDivisionError"),
        (lambda x0: None, "must be 17 real numbers, not NoneType"),
        (lambda x0: x0[1:], r"not float64 of shape \(16,\)"),
        (lambda x0: x0 + 1j, "not complex128"),
        (lambda x0: x0 * np.nan, "not finite"),
        (lambda x0: x0 + 1e300, "not finite"),
        (lambda x0: papers.Fit(x0, False, 1, 0, x0, np.zeros(63, bool), message="stuck"), "stuck"),
        (lambda x0: papers.Fit(x0, True, 1, 0, x0, np.arange(3)), "Fit.bad must be 63 booleans"),
    ],
)
def test_a_failure_is_counted_named_and_scored_as_doing_nothing(answer, reason):
    result = compare({"mine": lambda *given: answer(given[3]), "idle": lambda *given: given[3]})
    table = result.table.set_index("method")
    assert table["failed"].tolist() == [6, 0]
    assert table["failure"].str.contains(reason).tolist() == [True, False]
    np.testing.assert_allclose(table["error_ratio"], table["doing_nothing"])
    assert "mine first failed with" in repr(result)


def test_a_function_is_called_once_a_draw_and_a_bad_answer_is_not_capped():
    calls = []

    def wild(model, y, sigma, x0):
        calls.append(y)
        if len(calls) % 3 == 0:
            raise RuntimeError
        return x0 + 5

    [row] = compare(wild).table.itertuples()
    assert (len(calls), row.failed, row.failure) == (6, 2, "RuntimeError")
    assert row.error_ratio > row.doing_nothing
    assert row.worse_than_nothing == pytest.approx(4 / 6)


@pytest.mark.parametrize("make", [untidy, pn.example_multivoltage, pn.case33bw])
def test_any_network_serves_and_is_left_as_it_is(make):
    net = make()
    before = deepcopy(net)
    result = compare([gauss_newton, "wls"], net, ["clean", "thin", "status"], trials=2)
    assert pp.toolbox.nets_equal(net, before)
    both = errors(result)
    np.testing.assert_allclose(both["gauss_newton"], both["wls"], rtol=0.01)
    clean = result.draws.query("scenario == 'clean'")
    assert (clean["error"] == clean["oracle"]).all()
    assert (clean["error"] < 1e-4).all()


def test_a_scenario_of_ones_own():
    def stuck(readings, rng):
        np.testing.assert_array_less(
            (readings["value"] - readings["true_value"]).abs() / 6, readings["std_dev"]
        )
        readings.loc[readings["name"] == "P bus 4", "value"] = 0
        return readings.drop(index=[0])

    def louder(readings, rng):
        noise = 3 * readings["std_dev"] * rng.normal(size=len(readings))
        return readings.assign(value=readings["true_value"] + noise, bad=False)

    table = compare(["wls", "robust"], scenarios=[stuck, louder]).table
    rows = table.set_index(["scenario", "method"])
    assert rows.loc[("stuck", "wls"), "error_ratio"] > 5
    assert rows.loc[("stuck", "robust"), ["error_ratio", "found"]].tolist() == [1, 1]
    assert rows.loc[("louder", "wls"), "error_ratio"] == 1


def test_meters_of_ones_own_need_no_values():
    net = pn.case9()
    meters = papers.simulate_readings(net).query("side != 'to'").drop(columns="value")
    angles = meters.query("measurement_type == 'v'").assign(measurement_type="va", std_dev=0.05)
    own = Scenario("clean", metering=pd.concat([meters, angles[3:6]]))
    draws = compare(["wls", gauss_newton], net, own).draws
    assert (draws["error"] == draws["oracle"]).all()
    assert (draws["error"] < 1e-4).all()
    with pytest.raises(papers.UnobservableError, match=r"'few'.*do not determine"):
        compare("wls", net, {"few": replace(own, metering=meters[:9])})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": "robsut"}, "did you mean 'robust'"),
        ({"methods": []}, "there are no methods"),
        ({"methods": [lambda: 1, lambda: 2]}, "two of the methods are called '<lambda>'"),
        ({"methods": {(1, 2): "wls"}}, "must be text or an integer"),
        ({"networks": {"ours": 3}}, "network 'ours': net must be a pandapower network"),
        ({"scenarios": "randon"}, "did you mean 'random'"),
        ({"scenarios": "tap"}, "'case9': scenario 'tap': the network has no transformer"),
        ({"scenarios": lambda t, rng: None}, "must return the readings, not NoneType"),
        ({"scenarios": lambda t, rng: pd.concat([t, t[:1]])}, "adds row 0"),
        ({"scenarios": lambda t, rng: t[1:].reset_index()}, "must keep the index"),
        ({"scenarios": lambda t, rng: t[:5]}, "do not determine the state"),
        ({"scenarios": lambda t, rng: t.assign(std_dev=-1)}, "negative"),
        ({"scenarios": lambda t, rng: t.assign(bad="no")}, "True or False"),
        ({"trials": 0}, "trials"),
        ({"seed": -1}, "seed is -1"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(**{"methods": "wls"} | arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fault": "noise-x2"}, "unknown fault"),
        ({"metering": "sparse"}, "unknown metering"),
        ({"share": 5}, "share is 5"),
        ({"noise": 0}, "noise is 0"),
        ({"error_size": (8, 4)}, "error_size"),
        ({"metering": "feeder", "sigma_power": 1}, "rich and thin metering only"),
    ],
)
def test_a_scenario_checks_its_settings(options, message):
    with pytest.raises(InputError, match=message):
        Scenario(**options)


def test_the_figure_shows_labels_as_text_and_changes_no_setting():
    labels = [r"$\bad{$", "_mine", "robust"]
    result = compare(dict.fromkeys(labels, "wls"), {"$a$": "case9", "b": "case9"}, trials=1)
    settings = dict(matplotlib.rcParams)
    with warnings.catch_warnings(action="error", category=UserWarning):
        result.figure.savefig(io.BytesIO())
    assert dict(matplotlib.rcParams) == settings
    shown = [text.get_text() for text in result.figure.legends[0].get_texts()]
    assert [text.replace(r"\$", "$") for text in shown[:3]] == labels
    drawn = [line.get_xdata() for line in result.figure.axes[0].lines[:3]]
    assert np.transpose(drawn).ravel().tolist() == result.table["error_ratio"].tolist()
    assert result.figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_workers_change_nothing_but_the_times():
    alone, shared = (compare([gauss_newton, "robust"], jobs=jobs).draws for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone.drop(columns="seconds"), shared.drop(columns="seconds"))


@pytest.mark.slow
def test_workers_run_a_module_as_it_is_now(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    failed = []
    for body in ("1 / 0", "given[3] + 0.0"):
        (tmp_path / "edited.py").write_text(f"def method(*given):\n    return {body}\n")
        monkeypatch.delitem(sys.modules, "edited", raising=False)
        failed.append(compare(import_module("edited").method, jobs=2).table["failed"].item())
    assert failed == [6, 0]


def test_a_function_that_cannot_travel_says_so():
    lock = threading.Lock()
    mine = {"mine": lambda model, y, sigma, x0: x0 + lock.locked()}
    assert compare(mine).table["failed"].item() == 0
    with pytest.raises(InputError, match=r"cannot be sent to workers.*one job"):
        compare(mine, jobs=2)
