import json
import struct
import sys
import tracemalloc
import zipfile
import zlib
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import (
    Characteristic,
    ConstControl,
    DiscreteTapControl,
    SplineCharacteristic,
)
from scipy.io import savemat

from papers import InputError, InputWarning, read_network
from papers.files import limits
from papers.files.pandapower_files import from_excel
from papers.grid.topology import from_pandapower

# A line, a charged step-up transformer with tap and shift, and a step-down one.
SCRIPT = """function mpc = tiny
mpc.baseMVA = 100;  % MVA
% mpc.bus = [9 9];
mpc.bus = [
    1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
    2, 1, 20, 5, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9;  7 1 30 10 0 4 1 1 0 220 1 1.1 0.9
    4 1 10 2 0 0 1 1 0 20 1 ...
        1.1 0.9;
];
mpc.gen = [1 0 0 99 -99 1.02 100 1 200 0];
mpc.branch = [
    1 2 0.01 0.1 0.04 0 0 0 0 0 1;
    2 7 0.01 0.2 0.06 0 0 0 0.95 3 1;
    7 4 0.02 0.1 0 0 0 0 1.04 0 1;
];
mpc.bus_name = { 'A 100%'; 'B'; 'O''Hare'; 'D' };
"""


@pytest.fixture(scope="module")
def net():
    return read_network("case9")


def assert_same_tables(found, net):
    for table in ("bus", "line", "load", "gen"):
        numbers = net[table].select_dtypes("number").columns
        pd.testing.assert_frame_equal(found[table][numbers], net[table][numbers], check_dtype=False)


@pytest.mark.parametrize(("name", "write"), [("n.json", pp.to_json), ("n.xlsx", pp.to_excel)])
def test_pandapower_files(net, tmp_path, name, write):
    write(net, str(tmp_path / name))
    assert_same_tables(read_network(tmp_path / name), net)


def test_controllers_are_left_out_with_a_warning(tmp_path):
    net = read_network("case9")
    ConstControl(net, "load", "p_mw", [0])
    pp.to_json(net, str(tmp_path / "n.json"))
    with pytest.warns(InputWarning, match="ConstControl"):
        assert_same_tables(read_network(tmp_path / "n.json"), net)


def as_version_2(net, path, **columns):
    """Save with the columns and the version marks of pandapower 2.14."""
    net = deepcopy(net)
    new = ["tap_changer_type", "tap_dependency_table", "id_characteristic_table"]
    net["trafo"] = net.trafo.drop(columns=new, errors="ignore").assign(**columns)
    for table in ("bus", "line"):
        net[table] = net[table].drop(columns="geo")
    net.version, net.format_version = "2.14.10", "2.14.0"
    (pp.to_json if path.suffix == ".json" else pp.to_excel)(net, str(path))
    return path


def transformer(**changes):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=-4)
    net["trafo"] = net.trafo.assign(**changes)
    return net


def admittance(net):
    return from_pandapower(net).network.admittance


@pytest.mark.parametrize("name", ["n.json", "n.xlsx"])
@pytest.mark.parametrize(
    ("curve", "vk"),
    [
        (lambda net: Characteristic(net, [-8, 0, 8], [10, 14, 26]), 12),
        (lambda net: SplineCharacteristic(net, [-8, 0, 8], [10, 14, 26]), 11),
        (
            lambda net: SplineCharacteristic(
                net, [0, 8], [9, 26], kind="linear", fill_value=(13, 0)
            ),
            13,
        ),
    ],
)
def test_version_2_with_a_controller_and_a_tap_dependent_impedance(tmp_path, name, curve, vk):
    net = transformer()
    DiscreteTapControl(net, 0, 0.98, 1.02)
    columns = {"tap_dependent_impedance": True, "vk_percent_characteristic": curve(net).index}
    path = as_version_2(net, tmp_path / name, tap_phase_shifter=False, **columns)
    with pytest.warns(InputWarning, match="DiscreteTapControl objects are not loaded"):
        read = read_network(path)
    np.testing.assert_allclose(admittance(read), admittance(transformer(vk_percent=vk)))


def test_the_places_in_a_workbook_of_version_2(tmp_path):
    path = as_version_2(transformer(), tmp_path / "n.xlsx", tap_phase_shifter=False)
    with pd.ExcelWriter(path, mode="a", engine="openpyxl") as book:
        pd.DataFrame({"x": [0, 1], "y": [0, 1]}).to_excel(book, sheet_name="bus_geodata")
    with pytest.warns(InputWarning, match="bus_geodata is not read"):
        np.testing.assert_allclose(admittance(read_network(path)), admittance(transformer()))


def test_a_characteristic_without_enough_points_is_refused(tmp_path):
    net = transformer()
    SplineCharacteristic(net, [0], [9])
    with pytest.raises(InputError, match="characteristic 0 cannot be interpolated"):
        read_network(as_version_2(net, tmp_path / "n.json"))


def test_a_phase_shifter_of_version_2_stays_one(tmp_path):
    path = as_version_2(transformer(), tmp_path / "n.json", tap_phase_shifter=True)
    expected = admittance(transformer(tap_changer_type="Ideal"))
    np.testing.assert_allclose(admittance(read_network(path)), expected)


def test_a_matpower_script_obeys_matpowers_branch_model(tmp_path):
    (tmp_path / "tiny.m").write_text(SCRIPT)
    with pytest.warns(InputWarning, match="charging of 1 transformers"):
        net = read_network(tmp_path / "tiny.m")
    assert net.bus["name"].to_dict() == {0: "A 100%", 1: "B", 6: "O'Hare", 3: "D"}
    pp.runpp(net, numba=False)
    solved = net.res_bus.loc[[0, 1, 6, 3]]
    v = (solved["vm_pu"] * np.exp(1j * np.radians(solved["va_degree"]))).to_numpy()
    y = np.diag([0, 0, 0.04j, 0])
    shifted = 0.95 * np.exp(1j * np.radians(3))
    for f, (z, b, tap) in enumerate(
        [(0.01 + 0.1j, 0.04, 1), (0.01 + 0.2j, 0.06, shifted), (0.02 + 0.1j, 0, 1.04)]
    ):
        own = 1 / z + 0.5j * b
        y[f : f + 2, f : f + 2] += [
            [own / abs(tap) ** 2, -1 / z / np.conj(tap)],
            [-1 / z / tap, own],
        ]
    assert -100 * (v * np.conj(y @ v))[1:] == pytest.approx([20 + 5j, 30 + 10j, 10 + 2j], abs=1e-5)


@pytest.mark.parametrize("in_struct", [True, False])
def test_a_mat_file(tmp_path, monkeypatch, in_struct):
    case = {
        "baseMVA": 100,
        "bus": [
            [number, kind, 5, 1, 0, 0, 1, 1, 0, 20, 1, 2, 0] for number, kind in [(1, 3), (2, 1)]
        ],
        "gen": [[1, 0, 0, 9, -9, 1, 100, 1, 9, 0]],
        "branch": [[1, 2, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1]],
    }
    savemat(tmp_path / "n.mat", {"grid": case} if in_struct else case, do_compression=True)
    assert read_network(tmp_path / "n.mat").line["x_ohm_per_km"].tolist() == pytest.approx([0.4])
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="limit"):
        read_network(tmp_path / "n.mat")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("n.p", "x", "pickle"),
        ("n.txt", "x", "file type"),
        ("n.json", "{", "invalid JSON"),
        ("n.json", "[1]", "no pandapower network"),
        ("n.xlsx", "x", "damaged"),
        ("n.mat", "x" * 200, "not a readable network"),
        ("n.mat", "# Created by Octave", "text format"),
        ("n.xml", "x", "one CGMES profile"),
        ("n.mat", "MATLAB 7.3 MAT-file", "-v7"),
        ("n.m", SCRIPT.replace("0.04 0 0 0", "0.04 0 0"), "line 13: this row has 11 columns"),
        ("n.m", SCRIPT.replace("7 4 0.02", "7 5 0.02"), "bus 5 is used"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / name)


@pytest.mark.parametrize("name", ["case15", "runpp", "create_empty_network"])
def test_only_shipped_cases_have_a_name(name):
    with pytest.raises(InputError, match="unknown pandapower case"):
        read_network(name)


def frame(text):
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "orient": "split",
        "_object": text,
    }


CANARY = {"_module": "canary", "_class": "Bird", "_object": "{}"}
IN_A_CELL = json.dumps({"columns": ["x"], "index": [0], "data": [[CANARY]]})


@pytest.fixture
def canary(tmp_path, monkeypatch):
    """An importable module that no file may get imported."""
    (tmp_path / "canary.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop("canary", None) is None


@pytest.mark.parametrize(
    "entry",
    [
        CANARY,
        [{"deep": CANARY}],
        frame(IN_A_CELL),
        frame(IN_A_CELL.replace("_module", "\\u005fmodule")),
        frame(json.dumps({"columns": ["x"], "index": [CANARY], "data": [[0]]})),
        frame(IN_A_CELL) | {"_module": "pandas", "_class": "Series"},
        {"_module": "numpy", "_class": "array", "_object": [CANARY]},
        {"_module": "numpy", "_class": "load", "_object": "other.npy"},
        {
            "_module": "pandapower.auxiliary",
            "_class": "pandapowerNet",
            "_object": json.dumps({"a": CANARY}),
        },
        frame("/other.json"),
    ],
)
def test_json_can_neither_import_nor_read(net, tmp_path, canary, entry):
    saved = json.loads(pp.to_json(net))
    saved["_object"]["extra"] = entry
    (tmp_path / "n.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=r"could run code|invalid JSON"):
        read_network(tmp_path / "n.json")


@pytest.mark.parametrize("key", ["_mod\ud800ule", "_module\ud800", "\udc00_module", "_module\0"])
@pytest.mark.parametrize("form", ["json", "xlsx"])
def test_a_key_that_another_parser_would_misread_stays_data(net, tmp_path, canary, key, form):
    cell = {key: "canary", "_class": "Bird", "_object": "{}"}
    table = frame(json.dumps({"columns": ["x"], "index": [0], "data": [[cell]]}))
    if form == "json":
        saved = json.loads(pp.to_json(net))
        saved["_object"]["extra"] = table
        (tmp_path / "n.json").write_text(json.dumps(saved))
        assert read_network(tmp_path / "n.json").extra["x"][0] == cell
    else:
        pp.to_excel(net, tmp_path / "n.xlsx")
        with pd.ExcelWriter(tmp_path / "n.xlsx", "openpyxl", mode="a") as book:
            pd.DataFrame({"object": [json.dumps(table)]}).to_excel(book, sheet_name="extra")
        assert read_network(tmp_path / "n.xlsx").extra["object"][0]["x"][0] == cell


def test_json_gives_the_tables_that_pandapower_would(tmp_path):
    net = read_network("example_multivoltage")
    levels = pd.MultiIndex.from_tuples([(0, 1), (0, 2)], names=["a", "b"])
    net["levels"] = pd.DataFrame({"x": [1.5, None], "y": [[1, 2], None]}, levels)
    net["numbered"] = pd.DataFrame([[1.5, 2.5]], columns=[3, 4])
    net["series"], net["values"] = pd.Series([1.5], [7]), {"a": (1, np.int64(2))}
    pp.to_json(net, tmp_path / "n.json")
    ours, theirs = read_network(tmp_path / "n.json"), pp.from_json(str(tmp_path / "n.json"))
    for name, table in theirs.items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(ours[name], table, check_exact=True, obj=name)
    assert ours["series"].equals(net["series"])
    assert (ours["values"], ours.std_types) == (net["values"], theirs.std_types)


def test_json_keeps_the_times_of_the_networks_own_readings(net, tmp_path):
    net = deepcopy(net)
    net["measurement"] = pd.DataFrame({"time": pd.to_datetime(["2026-03-01 10:00", None])})
    pp.to_json(net, tmp_path / "n.json")
    assert read_network(tmp_path / "n.json").measurement.equals(net.measurement)


@pytest.mark.parametrize(("order", "mark"), [("<", b"\0\1IM"), (">", b"\1\0MI"), (">", b"\1\0XX")])
def test_a_mat_file_is_bounded_by_what_it_holds_not_by_what_it_declares(
    tmp_path, monkeypatch, order, mark
):
    packed = zlib.compress(struct.pack(f"{order}II", 14, 8) + bytes(10_000))
    variable = struct.pack(f"{order}II", 15, len(packed)) + packed
    (tmp_path / "n.mat").write_bytes(b"MATLAB 5.0".ljust(124) + mark + variable)
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        read_network(tmp_path / "n.mat")


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_workbook_is_not_unpacked_past_what_it_declares(tmp_path, method):
    with zipfile.ZipFile(tmp_path / "n.xlsx", "w", method) as book:
        book.writestr("xl/workbook.xml", "")
        book.writestr("[Content_Types].xml", bytes(20_000_000))
        book.getinfo("[Content_Types].xml").file_size = 10
    content = (tmp_path / "n.xlsx").read_bytes()
    tracemalloc.start()
    with pytest.raises(InputError, match=r"damaged|unusual method"):
        from_excel(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize("column", ["object", "geo"])
def test_json_inside_a_workbook_is_guarded_too(tmp_path, canary, column):
    pd.DataFrame({column: [json.dumps(CANARY)]}).to_excel(tmp_path / "n.xlsx", sheet_name="bus")
    with pytest.raises(InputError, match="could run code"):
        read_network(tmp_path / "n.xlsx")
