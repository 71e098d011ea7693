"""CGMES profiles written here, with the circuit's own equations as the truth."""

import io
import zipfile
from collections import defaultdict

import numpy as np
import pandapower as pp
import pytest

import papers
from papers.files import limits
from papers.grid.topology import from_pandapower

PROFILES = {
    "2.4.15": (
        "http://iec.ch/TC57/2013/CIM-schema-cim16#",
        "http://entsoe.eu/CIM/{}/1/1",
        ("EquipmentCore", "Topology", "SteadyStateHypothesis", "StateVariables"),
    ),
    "3.0": (
        "http://iec.ch/TC57/CIM100#",
        "http://iec.ch/TC57/ns/CIM/{}-EU/3.0",
        ("CoreEquipment", "Topology", "SteadyStateHypothesis", "StateVariables"),
    ),
}
KV = {"North": 110, "East": 110, "South": 115, "Town": 20}
VOLTS = {"North": 112, "East": 111 - 2j, "South": 110.5 - 3j, "Town": 19.8 - 1j}
# In ohms and siemens: an ordinary line, a series capacitor, one between two base voltages, and one
# that is open at its second end.
LINES = {
    "plain": ("North", "East", 2 + 8j, 1e-4),
    "capacitor": ("North", "East", 1 - 40j, 0),
    "tie": ("East", "South", 3 + 9j, 2e-4),
    "hanging": ("East", "North", 2 + 7j, 9e-4),
}
WINDINGS = ((110, 4 + 1j), (20, 0.01 + 1j))


def powers():
    """Return what each node's load takes, in MVA."""
    currents = defaultdict(complex)
    for name, (one, other, z, b) in LINES.items():
        if name == "hanging":
            currents[one] += VOLTS[one] * (0.5j * b + 1 / (z + 2 / (1j * b)))
            continue
        for near, far in ((one, other), (other, one)):
            currents[near] += (VOLTS[near] - VOLTS[far]) / z + 0.5j * b * VOLTS[near]
    ratio = 110 / 20
    through = (VOLTS["North"] - ratio * VOLTS["Town"]) / (
        WINDINGS[0][1] + ratio**2 * WINDINGS[1][1]
    )
    currents["North"] += through
    currents["Town"] -= ratio * through
    return {node: -VOLTS[node] * np.conj(currents[node]) for node in KV}


class Grid:
    def __init__(self, version="2.4.15"):
        self.version, self.objects = version, {name: [] for name in ("EQ", "TP", "SSH", "SV")}
        for node, kv in KV.items():
            self.add("EQ", "BaseVoltage", f"kv{node}", nominalVoltage=kv)
            self.add("EQ", "Substation", f"s{node}", name=node)
            self.add(
                "EQ", "VoltageLevel", f"l{node}", Substation=f"s{node}", BaseVoltage=f"kv{node}"
            )
            places = {"BaseVoltage": f"kv{node}", "ConnectivityNodeContainer": f"l{node}"}
            self.add("TP", "TopologicalNode", node, name=node, **places)
            if version == "3.0":
                self.add(
                    "EQ",
                    "ConnectivityNode",
                    f"c{node}",
                    name=node,
                    ConnectivityNodeContainer=f"l{node}",
                )
                self.add("TP", "ConnectivityNode", f"c{node}", TopologicalNode=node)
            state = {"v": abs(VOLTS[node]), "angle": np.angle(VOLTS[node], deg=True)}
            self.add("SV", "SvVoltage", f"v{node}", TopologicalNode=node, **state)
        for name, (*ends, z, b) in LINES.items():
            values = {"r": z.real, "x": z.imag, "bch": b, "gch": 0, "length": 0}
            self.equipment("ACLineSegment", name, ends, values, opened=[1] * (name == "hanging"))
        self.equipment("PowerTransformer", "trafo", ["North", "Town"], {})
        for end, (kv, z) in enumerate(WINDINGS):
            values = {"ratedU": kv, "r": z.real, "x": z.imag, "b": 0, "g": 0, "endNumber": end + 1}
            links = {"PowerTransformer": "trafo", "Terminal": f"trafo{end}"}
            self.add("EQ", "PowerTransformerEnd", f"end{end}", **values, **links)
        kinds = ["ExternalNetworkInjection", "EnergyConsumer", "ConformLoad"]
        for kind, (node, power) in zip(
            [*kinds, "PowerElectronicsConnection"], powers().items(), strict=True
        ):
            taken = {"p": power.real, "q": power.imag}
            self.equipment(
                kind, f"at{node}", [node], {}, **taken, referencePriority=1, controlEnabled="true"
            )
            self.add("SV", "SvPowerFlow", f"f{node}", Terminal=f"at{node}0", **taken)

    def add(self, profile, kind, label, **fields):
        first = profile == "EQ" or kind.startswith(("Topo", "Sv"))
        text = f'<cim:{kind} rdf:ID="_{label}">' if first else f'<cim:{kind} rdf:about="#_{label}">'
        for field, value in fields.items():
            tag = f"cim:{kind}.{field}"
            text += (
                f'<{tag} rdf:resource="#_{value}"/>'
                if field[0].isupper()
                else f"<{tag}>{value}</{tag}>"
            )
        self.objects[profile].append(f"{text}</cim:{kind}>\n")

    def equipment(self, kind, name, nodes, values, opened=(), **state):
        self.add("EQ", kind, name, name=name, **values)
        if state:
            self.add("SSH", kind, name, **state, inService="true")
        elif self.version == "3.0":
            self.add("SSH", "Equipment", name, inService="true")
        for end, node in enumerate(nodes):
            place = {"ConnectivityNode": f"c{node}"} if self.version == "3.0" else {}
            self.add(
                "EQ",
                "Terminal",
                f"{name}{end}",
                ConductingEquipment=name,
                sequenceNumber=end + 1,
                **place,
            )
            self.add("TP", "Terminal", f"{name}{end}", TopologicalNode=node)
            self.add("SSH", "Terminal", f"{name}{end}", connected=str(end not in opened).lower())

    def files(self):
        namespace, pattern, titles = PROFILES[self.version]
        return {
            f"grid_{profile}.xml": (
                f'<rdf:RDF xmlns:cim="{namespace}" xmlns:md="urn:model" '
                'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">\n'
                f'<md:FullModel rdf:about="urn:{profile}"><md:Model.profile>{pattern.format(title)}'
                f"</md:Model.profile></md:FullModel>\n{''.join(objects)}</rdf:RDF>"
            )
            for (profile, objects), title in zip(self.objects.items(), titles, strict=True)
        }


def zipped(files, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def from_files(files, *options):
        (tmp_path / "grid.zip").write_bytes(zipped(files, *options))
        return papers.read_network(tmp_path / "grid.zip")

    return from_files


pytestmark = pytest.mark.filterwarnings("ignore:these lines join two base voltages")


def assert_is_the_grid(net):
    result = papers.estimate(net, method="wls")
    assert result.measurements["measurement_type"].value_counts().to_dict() == dict.fromkeys(
        ("v", "va", "p", "q"), 4
    )
    assert result.measurements["residual"].abs().max() < 1e-6
    buses = result.buses.set_index("name").loc[list(KV)]
    assert (buses["p_mw"] + 1j * buses["q_mvar"]).tolist() == pytest.approx([*powers().values()])


@pytest.mark.parametrize("version", PROFILES)
def test_a_zip_gives_the_circuit_and_its_readings(read, tmp_path, version):
    net = read(Grid(version).files())
    assert_is_the_grid(net)
    pp.to_json(net, str(tmp_path / "saved.json"))
    assert_is_the_grid(papers.read_network(tmp_path / "saved.json"))


def test_a_folder_of_zips_by_its_bare_name(tmp_path, monkeypatch):
    (tmp_path / "export/day").mkdir(parents=True)
    for name, text in Grid().files().items():
        (tmp_path / "export/day" / f"{name}.ZIP").write_bytes(
            zipped({f"../{name}": text, "._x.xml": "x"})
        )
    (tmp_path / "export/notes.txt").write_text("x")
    monkeypatch.chdir(tmp_path)
    with pytest.warns(papers.InputWarning, match="not read: notes.txt|two base voltages"):
        assert_is_the_grid(papers.read_network("export"))


@pytest.mark.parametrize("is_open", [True, False])
def test_a_switch_of_a_class_that_the_importer_lacks(read, is_open):
    grid = Grid()
    grid.equipment("Jumper", "link", ["North", "East"], {}, open=int(is_open))
    assert from_pandapower(read(grid.files())).network.n_buses == 3 + is_open


def test_equipment_out_of_service_in_version_3(read):
    files = Grid("3.0").files()
    state = '"#_{}"><cim:Equipment.inService>'
    for line in ("plain", "hanging"):
        files["grid_SSH.xml"] = files["grid_SSH.xml"].replace(
            f"{state.format(line)}true", f"{state.format(line)}false"
        )
    in_service = read(files).line.set_index("name")["in_service"].to_dict()
    assert in_service == {"plain": False, "hanging": False, "capacitor": True}


def test_a_compensator_is_a_source_and_other_equipment_is_named(read):
    grid = Grid()
    grid.equipment("StaticVarCompensator", "svc", ["East"], {}, q=-30)
    grid.equipment("EquivalentShunt", "stray", ["East"], {"b": 1})
    with pytest.warns(
        papers.InputWarning, match="leaves out EquivalentShunt stray|two base"
    ) as seen:
        net = read(grid.files())
    assert any("stray" in str(warning.message) for warning in seen)
    assert net.sgen.set_index("name").loc["svc", ["p_mw", "q_mvar"]].tolist() == [0, 30]


def changer(kind, end, step, **fields):
    def add(grid):
        label, steps = f"{kind}{end}", {"neutralStep": 0, "lowStep": -9, "highStep": 9}
        grid.add("EQ", kind, label, TransformerEnd=f"extra{end}e", **steps, **fields)
        if step is not None:
            grid.add("SSH", kind, label, step=step)
        for point in (2, 6) if "RatioTapChangerTable" in fields else ():
            values = {"step": point, "ratio": 1 + point / 80, "x": 5 * point}
            grid.add("EQ", f"{kind}TablePoint", f"p{point}", RatioTapChangerTable="t", **values)

    return add


def with_transformer(read, windings, changers):
    grid = Grid()
    grid.equipment("PowerTransformer", "extra", list(windings), {})
    for end, (node, z) in enumerate(windings.items()):
        values = {"ratedU": KV[node], "r": z.real, "x": z.imag, "b": 0, "g": 0}
        links = {"PowerTransformer": "extra", "Terminal": f"extra{end}", "endNumber": end + 1}
        grid.add("EQ", "PowerTransformerEnd", f"extra{end}e", **values, **links)
    for add in changers:
        add(grid)
    return read(grid.files())


RATIO = changer("RatioTapChanger", 1, 4, stepVoltageIncrement=1.25)
LINEAR = changer("PhaseTapChangerLinear", 0, 9, stepPhaseShiftIncrement=1, xMin=30, xMax=45)
QUADRATURE = {"voltageStepIncrement": 2, "windingConnectionAngle": 90, "xMin": 30, "xMax": 111}


@pytest.mark.parametrize(
    ("changers", "ratio", "x"),
    [
        ([RATIO], 1 / 1.05, 30),
        ([changer("RatioTapChanger", 1, None, stepVoltageIncrement=1, normalStep=5)], 1 / 1.05, 30),
        ([changer("RatioTapChanger", 1, 4, RatioTapChangerTable="t")], 1 / 1.05, 36),
        ([LINEAR], np.exp(1j * np.radians(9)), 45),
        ([RATIO, LINEAR], np.exp(1j * np.radians(9)) / 1.05, 45),
        (
            [changer("PhaseTapChangerSymmetrical", 0, 9, voltageStepIncrement=2)],
            (1 + 0.09j) / (1 - 0.09j),
            30,
        ),
        ([changer("PhaseTapChangerAsymmetrical", 1, 4, **QUADRATURE)], 1 / (1 + 0.08j), 30 + 16),
    ],
)
def test_tap_changers(read, changers, ratio, x):
    net = with_transformer(read, {"North": 1 + 30j, "Town": 0j}, changers)
    elements = from_pandapower(net).elements
    found = elements.admittance[elements.element_type == "trafo"][net.trafo["name"] == "extra"]
    # The impedance lies before the ideal transformer, whose ratio is here in per unit.
    port = np.array([[1, -ratio], [-np.conj(ratio), abs(ratio) ** 2]]) * 110**2 / complex(1, x)
    np.testing.assert_allclose(found[0], port)


def test_two_tap_changers_on_three_windings(read):
    windings = {"South": 1 + 20j, "North": 1 + 15j, "Town": 0.03 + 0.6j}
    other = changer("RatioTapChanger", 2, -3, stepVoltageIncrement=1)
    elements = from_pandapower(with_transformer(read, windings, [RATIO, other])).elements
    y = np.zeros((4, 4), complex)
    for port, ends in zip(
        elements.admittance[elements.side != ""], ([0, 3], [3, 1], [3, 2]), strict=True
    ):
        y[np.ix_(ends, ends)] += port
    star = np.array([KV[node] ** 2 / z for node, z in windings.items()])
    taps = np.array([1, 1.05, 0.97])
    expected = (np.diag(star) - np.outer(star, star) / star.sum()) / np.outer(taps, taps)
    np.testing.assert_allclose(y[:3, :3] - np.outer(y[:3, 3], y[3, :3]) / y[3, 3], expected)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (changer("RatioTapChanger", 1, None, stepVoltageIncrement=1), "no profile gives its step"),
        (changer("RatioTapChanger", 1, 7, RatioTapChangerTable="t"), "no point for its step 7"),
        (changer("PhaseTapChangerLinear", 1, 7), "lacks stepPhaseShiftIncrement"),
    ],
)
def test_an_incomplete_tap_changer_is_refused(read, add, message):
    with pytest.raises(papers.InputError, match=message):
        with_transformer(read, {"North": 1 + 30j, "Town": 0j}, [add])


def test_an_equivalent_between_two_base_voltages_and_a_flow_at_one_end(read):
    grid = Grid()
    grid.equipment("EquivalentBranch", "far", ["North", "South"], {"r": 1, "x": 20})
    flow = VOLTS["North"] * np.conj((VOLTS["North"] - VOLTS["South"]) / (1 + 20j))
    grid.add("SV", "SvPowerFlow", "far", Terminal="far0", p=flow.real, q=flow.imag)
    net = read(grid.files())
    readings = net.measurement.query("element_type in ('bus', 'impedance')")
    assert len(readings) == 10
    assert papers.estimate(net, readings, "wls").measurements["residual"].abs().max() < 1e-6


def without(profile):
    return {name: text for name, text in Grid().files().items() if profile not in name}


def edited(old, new):
    return {name: text.replace(old, new) for name, text in Grid().files().items()}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.txt": "x"}, "no profile of CGMES"),
        (without("SSH"), "lacks the steady state hypothesis"),
        (without("TP"), "no profile has the node of ACLineSegment plain"),
        (Grid().files() | {"later.xml": Grid().files()["grid_SSH.xml"]}, "twice"),
        (without("SV") | {"sv.xml": Grid("3.0").files()["grid_SV.xml"]}, "unlike the other"),
        (edited("</cim:Substation>", "</cim:Station>"), r"grid_EQ.xml.*line 4"),
        (edited("<rdf:RDF", '<!DOCTYPE a [<!ENTITY b "c">]><rdf:RDF'), "has a DTD"),
        (edited(".x>8.0<", ".x>8,0<"), "ACLineSegment _plain .* x is '8,0'"),
        (
            edited('about="#_plain0"><cim:Terminal.con', 'about="#_x"><cim:Terminal.con'),
            "state of ACLineSegment plain",
        ),
        (edited("connected>false", "connected>off"), "connected is 'off'"),
        (edited("ACLineSegment", "Cable"), "leaves out Cable plain"),
        ({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({})})})}, "nested more than 3"),
        ({"a.zip": "x"}, "a.zip is a damaged"),
        ({f"{number}.txt": "" for number in range(1001)}, "limit of 1,000 files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore::papers.InputWarning")
def test_a_bad_set_is_refused_with_its_cause(read, files, message):
    with pytest.raises(papers.InputError, match=message):
        read(files)


def test_the_size_of_all_that_is_unpacked_is_limited(read, monkeypatch):
    files = Grid().files()
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", sum(map(len, files.values())) - 1)
    with pytest.raises(papers.InputError, match="unpacks to more"):
        read({f"{name}.zip": zipped({name: text}) for name, text in files.items()})
    with pytest.raises(papers.InputError, match="unusual method"):
        read({"a.xml": "x"}, zipfile.ZIP_BZIP2)
