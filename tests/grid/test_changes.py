"""A changed status or tap, against the conversion of a pandapower network that has the change."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from papers.grid.elements import elements_of
from papers.grid.taps import TapChangers
from papers.grid.topology import connect, from_pandapower, with_open_ends


@pytest.fixture(scope="module")
def substation():
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {3: 110, 8: 110, 5: 20, 20: 10, 9: 20, 11: 110}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 3)
    pp.create_lines(net, [3, 3], [8, 11], 30.0, "149-AL1/24-ST1A 110.0")
    pp.create_transformer(net, 3, 9, "40 MVA 110/20 kV", index=1)
    pp.create_transformer(net, 8, 9, "25 MVA 110/20 kV", index=4, tap_pos=1)
    pp.create_transformer3w(net, 8, 5, 20, "63/25/38 MVA 110/20/10 kV", index=2, tap_pos=1)
    pp.create_switches(net, [3, 8, 9, 5, 8], [0, 0, 4, 2, 11], ["l", "l", "t", "t3", "b"])
    pp.create_loads(net, [5, 20, 9, 11], 4.0, 1.0)
    return net


def changed(net, table, index, **values):
    other = deepcopy(net)
    for column, value in values.items():
        other[table].loc[index, column] = value
    return other


def with_characteristic(net, table, index):
    steps = np.arange(-3, 4)
    columns = {"step": steps, "voltage_ratio": 1 + 0.012 * steps + 0.001 * steps**2}
    columns["angle_deg"] = 0.4 * steps
    for side in ("", "_hv", "_mv", "_lv"):
        columns |= {f"vk{side}_percent": 11 + 0.3 * steps, f"vkr{side}_percent": 0.3 + 0.01 * steps}
    own = pd.DataFrame(columns).assign(id_characteristic=7)
    net = changed(net, table, index, tap_dependency_table=True, id_characteristic_table=7)
    other = own.assign(id_characteristic=0, voltage_ratio=1.0)
    net["trafo_characteristic_table"] = pd.concat([other, own[::-1]], ignore_index=True)
    return net


def assert_tabulated(net, table, index, column="tap_pos"):
    (changer,) = (c for c in TapChangers(net).of(table, index) if c.column == column)
    assert changer.stored == net[table].loc[index, column]
    for position in (-3, 1, 2):
        elements = elements_of(changed(net, table, index, **{column: position}))
        own = np.flatnonzero((elements.element_type == table) & (elements.element == index))
        for winding, branch in enumerate(own):
            section = changer.section(winding, position)
            np.testing.assert_allclose(section.admittance, elements.admittance[branch], rtol=1e-10)
            assert section.shift == pytest.approx(elements.shift[branch])


CHANGERS = {
    "hv": ("trafo", 4, {}),
    "lv": ("trafo", 4, {"tap_side": "lv"}),
    "cross regulator": ("trafo", 4, {"tap_step_degree": 60.0}),
    "symmetrical": ("trafo", 4, {"tap_changer_type": "Symmetrical", "tap_step_degree": 90.0}),
    "phase shifter": (
        *("trafo", 4),
        {"tap_changer_type": "Ideal", "tap_step_degree": 2.0, "tap_step_percent": np.nan},
    ),
    "three windings": ("trafo3w", 2, {}),
    "mv winding": ("trafo3w", 2, {"tap_side": "mv"}),
    "star point": ("trafo3w", 2, {"tap_at_star_point": True, "tap_step_degree": 0.0}),
    "out of service": ("trafo", 4, {"in_service": False}),
}


@pytest.mark.parametrize(("table", "index", "values"), CHANGERS.values(), ids=CHANGERS)
def test_a_section_at_another_position(substation, table, index, values):
    assert_tabulated(changed(substation, table, index, **values), table, index)


@pytest.mark.parametrize(("table", "index"), [("trafo", 4), ("trafo3w", 2)])
def test_a_section_from_a_characteristic_table(substation, table, index):
    assert_tabulated(with_characteristic(substation, table, index), table, index)


@pytest.mark.parametrize("tabulated", [False, True])
@pytest.mark.parametrize("column", ["tap_pos", "tap2_pos"])
def test_each_of_two_changers_leaves_the_other(substation, column, tabulated):
    second = {"pos": -1.0, "neutral": 0.0, "min": -5.0, "max": 5.0, "side": "lv"}
    second |= {"step_percent": 0.8, "step_degree": 30.0, "changer_type": "Ratio"}
    net = changed(substation, "trafo", 4, **{f"tap2_{k}": v for k, v in second.items()})
    assert_tabulated(with_characteristic(net, "trafo", 4) if tabulated else net, "trafo", 4, column)


def test_positions_between_steps_and_later_changes_of_the_network(substation):
    net = deepcopy(substation)
    changers = TapChangers(net)
    net.trafo.loc[4, "tap_step_percent"] = 5.0
    (changer,) = changers.of("trafo", 4)
    assert changer.limits == (-9, 9)
    assert changer.section(0, 2.5).ratio == pytest.approx(1 + 2.5 * 0.015)


@pytest.mark.parametrize("values", [{"tap_step_percent": 0.0}, {"tap_changer_type": None}])
def test_a_changer_without_effect_is_not_offered(substation, values):
    assert TapChangers(changed(substation, "trafo", 4, **values)).of("trafo", 4) == []


def assert_same_network(found, expected):
    np.testing.assert_array_equal(found.node, expected.node)
    for name in ("connected", "supplied"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    for name in ("ends", "admittance", "shift", "shunt", "references"):
        np.testing.assert_allclose(getattr(found.network, name), getattr(expected.network, name))


# Branches count the lines, the transformers, and then the windings hv, mv and lv.
@pytest.mark.parametrize(
    ("table", "index", "column", "branch", "ends"),
    [
        ("line", 0, "in_service", 0, [0, 1]),
        ("trafo", 4, "in_service", 3, [0, 1]),
        ("switch", 0, "closed", 0, [0]),
        ("switch", 1, "closed", 0, [1]),
        ("switch", 2, "closed", 3, [1]),
        ("switch", 3, "closed", 5, [1]),
    ],
)
def test_opening_and_closing_a_branch(substation, table, index, column, branch, ends):
    closed = from_pandapower(substation)
    opened = from_pandapower(changed(substation, table, index, **{column: False}))
    assert not np.allclose(closed.network.admittance, opened.network.admittance)
    for stored, real in ((closed, opened), (opened, closed)):
        touching = stored.wiring.touching.copy()
        touching[branch, ends] = real is closed
        wiring = replace(stored.wiring, touching=touching)
        assert_same_network(connect(stored.elements, wiring), real)


def test_opening_and_closing_a_coupler(substation):
    closed = from_pandapower(substation)
    opened = from_pandapower(changed(substation, "switch", 4, closed=False))
    assert opened.network.n_buses == closed.network.n_buses + 1
    for stored, real in ((closed, opened), (opened, closed)):
        wiring = replace(stored.wiring, coupled=~stored.wiring.coupled)
        assert_same_network(connect(stored.elements, wiring), real)


@pytest.mark.parametrize(
    ("switch", "branch", "near", "table", "index", "side"),
    [(0, 0, 1, "line", 0, "to"), (1, 0, 0, "line", 0, "from"), (2, 3, 0, "trafo", 4, "hv")],
)
def test_a_hanging_branch_draws_what_the_power_flow_says(
    substation, switch, branch, near, table, index, side
):
    net = changed(substation, "switch", switch, closed=False)
    pp.runpp(net, numba=False)
    admittance = elements_of(substation).admittance[[branch]]
    (left,) = with_open_ends(admittance, np.array([[near == 0, near == 1]]))
    flow = net[f"res_{table}"].loc[index]
    power = flow[f"vm_{side}_pu"] ** 2 * left[near, near].conj() * net.sn_mva
    assert power == pytest.approx(flow[f"p_{side}_mw"] + 1j * flow[f"q_{side}_mvar"], abs=1e-6)
    assert np.count_nonzero(left) == 1


def test_a_hanging_branch_without_charging_leaves_nothing():
    admittance = np.array([[[1, -1], [-1, 1]]]) / (0.013 + 0.071j)
    assert not with_open_ends(admittance, np.array([[True, False]])).any()
