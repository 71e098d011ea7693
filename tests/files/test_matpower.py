"""MATPOWER cases, against the branch model and the power balance of MATPOWER's manual."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandapower.converter.matpower.to_mpc import to_mpc
from scipy.io import savemat

import papers
from papers.files.matpower import from_script
from papers.grid.topology import from_pandapower

pytestmark = pytest.mark.filterwarnings("ignore:the charging of")

BUS = np.array(
    [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9],
        [2, 2, 40, 10, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9],
        [3, 1, 25, 5, 1, 6, 1, 1, 0, 60, 1, 1.1, 0.9],
        [9, 1, 15, 4, 0, 0, 1, 1, 0, 60, 1, 1.1, 0.9],
    ]
)
GEN = np.array([[1, 0, 0, 99, -99, 1.03, 100, 1, 200, 0], [2, 30, 0, 99, -99, 1.01, 100, 1, 90, 0]])
BRANCH = np.array(
    [
        [1, 2, 0.01, 0.06, 0.05, 80, 0, 0, 0, 0, 1],
        [1, 3, 0.01, 0.2, 0.04, 80, 0, 0, 0.97, 0, 1],
        [9, 2, 0.02, 0.3, -0.01, 0, 0, 0, 1.02, 2, 1],
        [2, 3, 0.01, 0.25, 0, 0, 0, 0, 0, 0, 1],
        [3, 9, 0.05, 0.1, 0, 0, 0, 0, 0, 0, 1],
    ]
)


def cells(matrix):
    return "[\n" + "".join(" ".join(map(repr, row)) + ";\n" for row in matrix.tolist()) + "]"


def script(bus=BUS, gen=GEN, branch=BRANCH, tail=""):
    matrices = {"bus": bus, "gen": gen, "branch": branch}
    body = "".join(f"mpc.{name} = {cells(matrix)};\n" for name, matrix in matrices.items())
    return f"function mpc = grid\nmpc.baseMVA = 100;\n{body}{tail}"


def changed(matrix, place, value):
    matrix = matrix.copy()
    matrix[place] = value
    return matrix


def two_ports(branch):
    r, x, b, ratio, shift, status = branch[:, [2, 3, 4, 8, 9, 10]].T
    series, tap = 1 / (r + 1j * x), np.where(ratio, ratio, 1) * np.exp(1j * np.radians(shift))
    own = series + 0.5j * b
    ports = [[own / abs(tap) ** 2, -series / tap.conj()], [-series / tap, own]]
    return np.moveaxis(ports * status, 2, 0)


def assert_branches(net, branch):
    """Each branch of the model is that of the file, from either end."""
    topology = from_pandapower(net)
    kinds = net._from_ppc_lookups["branch"]
    for (element, kind), row, port in zip(kinds.to_numpy(), branch, two_ports(branch), strict=True):
        elements = topology.elements
        [index] = np.flatnonzero((elements.element_type == kind) & (elements.element == element))
        turn = 1 if net.bus.index[elements.ends[index, 0]] == row[0] - 1 else -1
        found = topology.network.admittance[index, ::turn, ::turn]
        np.testing.assert_allclose(found, port, rtol=1e-7, atol=1e-9)


def injections(net, bus=BUS, branch=BRANCH):
    """Solve with pandapower; return by MATPOWER's equations what each bus then generates."""
    pp.runpp(net, numba=False)
    solved = net.res_bus.loc[bus[:, 0].astype(int) - 1]
    v = (solved["vm_pu"] * np.exp(1j * np.radians(solved["va_degree"]))).to_numpy()
    y = np.diag(bus[:, 4] + 1j * bus[:, 5]) / 100
    for row, port in zip(branch, two_ports(branch), strict=True):
        ends = np.searchsorted(bus[:, 0], row[:2])
        y[np.ix_(ends, ends)] += port
    return 100 * v * np.conj(y @ v) + bus[:, 2] + 1j * bus[:, 3]


def assert_is_the_case(net):
    assert_branches(net, BRANCH)
    generated = injections(net)
    assert [generated[1].real, *generated[2:]] == pytest.approx([30, 0, 0], abs=1e-5)
    assert net.res_bus["vm_pu"][[0, 1]].tolist() == pytest.approx([1.03, 1.01])


ROWS = st.tuples(
    st.sampled_from([(1, 2), (1, 3), (9, 2), (3, 9)]),
    st.sampled_from([(0.01, 0.1), (0, 0.1), (0.1, 0), (-0.01, 0.1), (0.01, -0.1)]),
    st.sampled_from([0, 0.3, -0.02]),
    st.sampled_from([0, 50, np.inf, np.nan, -1]),
    st.sampled_from([(0, 0), (1, 0), (0.9, 0), (0, 30), (1.1, -5)]),
    st.sampled_from([0, 1]),
)


@given(st.lists(ROWS, min_size=4, max_size=10))
def test_every_kind_of_branch(rows):
    branch = np.array([[*ends, *z, b, mva, 0, 0, *tap, on] for ends, z, b, mva, tap, on in rows])
    assert_branches(from_script(script(branch=branch)), branch)


IN_OHMS = changed(BRANCH, np.s_[:, 2:4], BRANCH[:, 2:4] * 484)
IN_KILOWATTS = changed(BUS, np.s_[:, 2:4], BUS[:, 2:4] * 1000)
SPELLINGS = {
    "plain": script(),
    "ohms by constants": script(
        branch=IN_OHMS,
        tail="define_constants; Z = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;\n"
        "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / Z;\nend\n",
    ),
    "kilowatts by own names": script(
        IN_KILOWATTS,
        tail="[~, ~, ~, ~, ~, ~, P, ...\n Q] = idx_bus; mpc.bus(:, P:Q) = mpc.bus(:, P:Q) * 1e-3",
    ),
    "kilowatts in a loop": script(
        IN_KILOWATTS, tail="for k = 1:size(mpc.bus, 1), mpc.bus(k, 3:4) = mpc.bus(k, 3:4)/1e3; end"
    ),
    "closed afterwards": script(
        branch=changed(BRANCH, (3, 10), 0), tail="mpc.branch(mpc.branch(:, 11) == 0, 11) = 1;"
    ),
    "other structs": script(tail="old = mpc; old.baseMVA = 1; if 0, mpc = old; end"),
    "another name": script().replace("mpc", "s"),
    "no function": script().removeprefix("function mpc = grid"),
    "version 1": script()
    .replace("function mpc", "function [S, bus, gen, branch, areas, costs]")
    .replace("mpc.baseMVA", "S")
    .replace("mpc.", ""),
    "a stopped generator first": script(gen=np.vstack([changed(GEN, np.s_[:, 5:8], 0), GEN])),
    "the last set point": script(gen=np.vstack([changed(GEN, np.s_[:, [1, 5]], [0, 0.9]), GEN])),
    "a reference without a generator": script(changed(changed(BUS, (0, 1), 2), (2, 1), 3)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_is_the_same_network(name):
    assert_is_the_case(from_script(SPELLINGS[name]))


def test_a_mat_file_of_version_1(tmp_path):
    savemat(tmp_path / "n.mat", {"baseMVA": 100, "bus": BUS, "gen": GEN, "branch": BRANCH, "x": 1})
    assert_is_the_case(papers.read_network(tmp_path / "n.mat"))


def test_an_isolated_bus_takes_its_branches_out():
    bus = np.vstack([BUS, changed(BUS[1], [0, 1], [10, 4])])
    spurs = changed(BRANCH[[0, 1, 3]], np.s_[:, :2], [[1, 10], [10, 3], [10, 9]])
    net = from_script(script(bus, branch=np.vstack([BRANCH, spurs])))
    assert_branches(net, np.vstack([BRANCH, changed(spurs, np.s_[:, 10], 0)]))
    assert injections(net)[2:] == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.parametrize("sent", [12, 0, -12])
def test_a_dc_line(sent):
    link = [3, 9, 1, sent, 99, 0, 0, 1.0, 0.99, -50, 50, -40, 40, -40, 40, 0.3, 0.02]
    links = cells(np.array([link, changed(np.array(link), 2, 0)]))
    net = from_script(script(tail=f"mpc.dcline = {links}; mpc = toggle_dcline(mpc, 'on');"))
    assert injections(net)[2:].real == pytest.approx([-sent, 0.98 * sent - 0.3], abs=1e-5)
    assert net.res_bus["vm_pu"][[2, 8]].tolist() == pytest.approx([1.0, 0.99])


def flow_into_the_charged_transformer(net, port):
    readings = papers.simulate_readings(net, noise=False)
    result = papers.estimate(net, readings, "wls")
    assert result.measurements["residual"].abs().max() < 1e-5
    buses = result.buses.loc[[0, 2]]
    v = (buses["vm_pu"] * np.exp(1j * np.radians(buses["va_degree"]))).to_numpy()
    read = readings.set_index("name")["value"]
    assert complex(read["P trafo 0 hv"], read["Q trafo 0 hv"]) == pytest.approx(
        100 * v[0] * np.conj(port[0] @ v), abs=1e-5
    )
    return readings


def test_charging_is_part_of_the_transformer_and_follows_its_tap(tmp_path):
    pp.to_json(from_script(script()), str(tmp_path / "n.json"))
    net = papers.read_network(tmp_path / "n.json")
    flow_into_the_charged_transformer(net, two_ports(BRANCH)[1])
    net.trafo.loc[0, "tap_pos"] = -3
    readings = flow_into_the_charged_transformer(net, two_ports(changed(BRANCH, (1, 8), 0.91))[1])
    with pytest.warns(papers.InputWarning, match="trafo 0"):
        result = papers.estimate(from_script(script()), readings)
    assert result.causes[["kind", "estimated"]].to_numpy().tolist() == [["tap", -3]]
    assert result.measurements["residual"].abs().max() < 1e-5


@pytest.mark.parametrize("shift", [0, 150])
@pytest.mark.parametrize("tap", [0, 2])
def test_what_to_mpc_saves_beside_the_branches(tmp_path, shift, tap):
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=tap)
    net.trafo[["pfe_kw", "i0_percent", "shift_degree"]] = [[400.0, 2.0, shift]]
    net.trafo["leakage_reactance_ratio_hv"] = 0.2
    pp.create_line_from_parameters(net, 1, 2, 2, 0.1, 0.1, 250, 1, in_service=False)
    pp.create_line_from_parameters(net, 1, 2, 2, 0.1, 0.1, 250, 1, g_us_per_km=300)
    pp.create_impedance(net, 2, 3, 0.01, 0.03, 10, rtf_pu=0.02, gf_pu=0.01, gt_pu=0, bt_pu=0.02)
    pp.create_loads(net, [2, 3], [6, 3], [2, 1])
    to_mpc(net, str(tmp_path / "n.mat"), init="flat", calculate_voltage_angles=True)
    read = papers.read_network(tmp_path / "n.mat")
    networks = [from_pandapower(each).network for each in (net, read)]
    np.testing.assert_allclose(*(each.ybus.toarray() for each in networks), atol=1e-8)
    for each in (net, read):
        pp.runpp(each, numba=False)
    pd.testing.assert_frame_equal(net.res_ext_grid, read.res_ext_grid, atol=1e-6)


def test_a_field_that_is_not_read_is_named():
    with pytest.warns(papers.InputWarning, match=r"not read: mpc.convdc;"):
        from_script(script(tail="mpc.convdc = [1 2]; mpc.gencost = [2 0]; mpc.busdc = [];"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (script(tail="mpc = scale_load(2, mpc);"), "line 20: scale_load is no variable"),
        (script(changed(BUS, (2, 0), 2)), "line 6: mpc.bus, row 3: bus 2 is listed twice"),
        (script(changed(BUS, (3, 0), 0)), "line 7: .* BUS_I is 0, not a whole number"),
        (script(changed(BUS, (3, 1), 5)), "line 7: .* BUS_TYPE is 5"),
        (script(changed(BUS, (1, 2), np.nan)), "line 5: .* PD is nan"),
        (script(gen=changed(GEN, (1, 0), 7)), "line 11: mpc.gen, row 2: bus 7 is used"),
        (script(branch=changed(BRANCH, (4, 10), 2)), "line 18: .* BR_STATUS is 2"),
        (script(branch=changed(BRANCH, np.s_[0, 2:4], 0)), "line 14: .* no impedance"),
        (script(branch=BRANCH[:, :9]), "mpc.branch has 9 columns"),
        (script(tail="mpc.baseMVA = [];"), "baseMVA must be one number"),
        (script(tail="mpc.bus_name = {'a'};"), "1 names for 4 rows"),
        (script(tail="mpc.tcsc = [1 2];"), "mpc.tcsc cannot be modelled"),
        (script().replace("function mpc", "function result"), "returns result, which never"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_case_is_refused_with_its_line(text, message):
    with pytest.raises(papers.InputError, match=message):
        from_script(text)
