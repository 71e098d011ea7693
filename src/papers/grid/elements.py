"""The per-unit two-ports and shunts of a pandapower network, before any switching.

pandapower's own element models (tap changers, characteristics, magnetising branches) do the
arithmetic. This is the only module that calls its internal functions.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Mask, Vector
from papers.errors import InputError
from papers.files.charging import charging_of, stand_ins
from papers.grid.options import model_options
from papers.lazy import cached_property
from papers.quiet import ignoring

TERMINALS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "shunt": ("bus",),
    "ward": ("bus",),
    "xward": ("bus",),
}
# Below this share of a usual branch's impedance, a switch joins its buses. As a branch it would
# drown their other branches in rounding, and it hardly moves a voltage.
LEAST_SWITCH_IMPEDANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Elements:
    """Vertices are the rows of ``net.bus``, then the three-winding transformers' star points."""

    base_kv: Vector
    shunt: Complex
    element_type: np.ndarray
    element: Indices
    side: np.ndarray
    """The winding of a three-winding transformer, which has one two-port for each."""
    ends: Indices
    admittance: Complex
    """As if in service; zero for a branch out of service that cannot be modelled."""
    shift: Vector
    in_service: Mask
    series: Complex
    """Shape (branches, 2): the series impedance, as seen from each end."""
    leak: Complex
    """Shape (branches, 2): twice the admittance to ground at each end."""
    ratio: Vector
    """That of the ideal transformer at the from end, which turns by ``shift``."""

    @cached_property
    def transformers(self) -> Mask:
        return (self.element_type == "trafo") | (self.element_type == "trafo3w")

    def section(self, branch: int | Indices) -> "Section":
        return Section(
            self.series[branch], self.leak[branch], self.ratio[branch], self.shift[branch]
        )

    def with_section(self, branch: int, section: "Section") -> "Elements":
        """Return these elements with other parameters for one branch."""
        values = section._asdict() | {"admittance": section.admittance}
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            arrays[name][branch] = value
        return replace(self, **arrays)


class Section(NamedTuple):
    """π sections behind an ideal transformer: the fields of :class:`Elements`, for one or many."""

    series: Any
    leak: Any
    ratio: Any
    shift: Any

    @property
    def admittance(self) -> Complex:
        """The two-ports, in shape (..., 2, 2)."""
        (z, z_back), (leak, leak_back) = self.series.T, self.leak.T
        y = np.empty((*np.shape(z), 2, 2), complex)
        with np.errstate(all="ignore"):
            tap = self.ratio * np.exp(1j * self.shift)
            y[..., 0, 0], y[..., 0, 1] = (1 / z + leak / 2) / self.ratio**2, -1 / (z * tap.conj())
            y[..., 1, 0], y[..., 1, 1] = -1 / (z_back * tap), 1 / z_back + leak_back / 2
        return y


def positions(net: Any, table: str, column: str, rows: Any = slice(None)) -> Indices:
    """Return the rows of ``net.bus`` that a column of ``table`` points to."""
    if not len(net[table]):
        return np.zeros(0, np.intp)
    labels = net[table][column].to_numpy()[rows]
    found = net.bus.index.get_indexer(labels)
    if (found < 0).any():
        first = found.argmin()
        raise InputError(
            f"{table} {net[table].index[rows][first]}: {column} is {labels[first]}, "
            "but the network has no such bus"
        )
    return found


def in_service(table: pd.DataFrame) -> Mask:
    return table["in_service"].to_numpy(bool) if len(table) else np.zeros(0, bool)


def elements_of(net: Any) -> Elements:
    """Convert every branch and shunt, leaving ``net`` as it is."""
    from pandapower.pypower import idx_brch, idx_bus

    base_kv = net.bus.vn_kv.to_numpy(float)
    if not (base_kv > 0).all():
        first = np.argmin(base_kv > 0)
        raise InputError(f"bus {net.bus.index[first]}: vn_kv is {base_kv[first]}, not above 0")
    base_kv = np.concatenate([base_kv, base_kv[positions(net, "trafo3w", "hv_bus")]])
    _check_tap_tables(net)
    bus, branch = _pypower_tables(net, base_kv)
    switches, switch_rows = _switch_branches(net, base_kv, branch)
    branch = np.vstack([branch, switch_rows])

    blocks = [("line", ""), ("trafo", ""), ("trafo3w", "hv"), ("trafo3w", "mv"), ("trafo3w", "lv")]
    blocks += [("impedance", ""), ("switch", "")]
    labels = [net[name].index.to_numpy(np.intp) for name, _ in blocks]
    labels[-1] = labels[-1][switches]
    element_type, side = np.repeat(np.array(blocks), [len(part) for part in labels], axis=0).T
    element, active = np.concatenate(labels), branch[:, idx_brch.BR_STATUS] > 0

    series, leak, ratio, shift = sections = _sections(branch)
    leak[len(net.line) :][: len(net.trafo)] += 2 * charging_of(net) / net.sn_mva
    admittance = sections.admittance
    broken = ~np.isfinite(admittance).all(axis=(1, 2))
    admittance[broken] = 0
    broken &= active
    if broken.any():
        first = broken.argmax()
        raise InputError(
            f"{element_type[first]} {element[first]} has an impedance that is zero or not a number"
        )
    shunt = (bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / net.sn_mva
    if not np.isfinite(shunt).all():
        first = np.argmin(np.isfinite(shunt))
        raise InputError(f"a shunt or ward at bus {net.bus.index[first]} is not a number")
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.intp)
    branches = element_type, element, side, ends, admittance, np.nan_to_num(shift), active
    return Elements(base_kv, shunt, *branches, series, leak, ratio)


def _check_tap_tables(net: Any) -> None:
    """pandapower would make up values for a tap position that its table lacks."""
    steps = net.get("trafo_characteristic_table")
    if steps is None or not len(steps):
        return
    known = pd.MultiIndex.from_frame(steps[["id_characteristic", "step"]].astype(float))
    for name in ("trafo", "trafo3w"):
        table = net[name].reindex(
            columns=["id_characteristic_table", "tap_pos", "tap_dependency_table"]
        )
        table = table[table.pop("tap_dependency_table").isin([True]) & in_service(net[name])]
        if len(lacking := table[~pd.MultiIndex.from_frame(table.astype(float)).isin(known)]):
            raise InputError(
                f"{name} {lacking.index[0]}: trafo_characteristic_table has no row for its "
                f"tap_pos {lacking['tap_pos'].iloc[0]}"
            )


def _pypower_tables(net: Any, base_kv: Vector) -> tuple[np.ndarray, np.ndarray]:
    from pandapower.auxiliary import _init_runse_options
    from pandapower.build_branch import _build_branch_ppc
    from pandapower.build_bus import _calc_shunts_and_add_on_ppc
    from pandapower.pypower import idx_bus

    # pandapower writes to the tables that it reads, and sizes arrays by the largest bus index.
    work = copy(net)
    work["bus"] = net.bus.reset_index(drop=True)
    for table, columns in TERMINALS.items():
        if len(net[table]):
            work[table] = net[table].assign(**{c: positions(net, table, c) for c in columns})
    _init_runse_options(work, "flat", "flat", calculate_voltage_angles=True)
    work["_options"].update(model_options(net))
    vertices = np.arange(len(base_kv))
    work["_pd2ppc_lookups"] = {"bus": vertices, "aux": {"trafo3w": vertices[len(net.bus) :]}}
    work["_is_elements"] = {name: in_service(net[name]) for name in ("ward", "xward")}
    work["_is_elements"]["shunt"] = in_service(net.shunt) & ~stand_ins(net)
    work["_impedance_bb_switches"] = np.zeros(0, bool)

    ppc = {"baseMVA": net.sn_mva, "bus": np.zeros((len(base_kv), idx_bus.bus_cols))}
    ppc["bus"][:, idx_bus.BASE_KV] = base_kv
    try:
        _calc_shunts_and_add_on_ppc(work, ppc)
        # The source inside an extended ward counts as an injection at its bus, not as a branch.
        work["xward"] = net.xward.iloc[:0]
        # pandapower calls the tap tables of the very cases that it ships deprecated.
        with np.errstate(all="ignore"), ignoring(DeprecationWarning):
            _build_branch_ppc(work, ppc)
    except (UserWarning, ValueError, KeyError, TypeError, FloatingPointError) as error:
        raise InputError(f"pandapower cannot model this network: {error}") from error
    return ppc["bus"], ppc["branch"]


def _switch_branches(net: Any, base_kv: Vector, branch: np.ndarray) -> tuple[Indices, np.ndarray]:
    """Return the rows of the bus-bus switches whose impedance counts, and their branches."""
    from pandapower.pypower import idx_brch as at

    ohms = net.switch.z_ohm.to_numpy(float)
    chosen = np.flatnonzero((net.switch.et.to_numpy() == "b") & (ohms > 0))
    rows = np.zeros((len(chosen), branch.shape[1]))
    if not len(chosen):
        return chosen, rows
    rows[:, at.F_BUS] = start = positions(net, "switch", "bus", chosen)
    rows[:, at.T_BUS] = positions(net, "switch", "element", chosen)
    size = ohms[chosen] * net.sn_mva / base_kv[start] ** 2
    ratio = model_options(net)["switch_rx_ratio"]
    rows[:, at.BR_X] = size / np.hypot(1, ratio)
    rows[:, at.BR_R] = ratio * rows[:, at.BR_X]
    rows[:, at.BR_STATUS] = net.switch.closed.to_numpy(bool)[chosen]
    counts = size >= LEAST_SWITCH_IMPEDANCE * _usual_impedances(branch, base_kv, base_kv[start])
    return chosen[counts], rows[counts]


def _usual_impedances(branch: np.ndarray, base_kv: Vector, levels: Vector) -> Vector:
    """Return the median of the branches that end at each voltage level, or else of all."""
    from pandapower.pypower import idx_brch as at

    sizes = pd.Series(np.hypot(branch[:, at.BR_R], branch[:, at.BR_X]).repeat(2))
    ends = branch[:, [at.F_BUS, at.T_BUS]].astype(np.intp).ravel()
    medians = sizes.groupby(base_kv[ends]).median().reindex(levels)
    return medians.fillna(sizes.median()).fillna(0).to_numpy()


def _sections(branch: np.ndarray) -> Section:
    from pandapower.pypower import idx_brch as at

    z = branch[:, at.BR_R] + 1j * branch[:, at.BR_X]
    z_back = z + branch[:, at.BR_R_ASYM] + 1j * branch[:, at.BR_X_ASYM]
    leak = branch[:, at.BR_G] + 1j * branch[:, at.BR_B]
    leak_back = leak + branch[:, at.BR_G_ASYM] + 1j * branch[:, at.BR_B_ASYM]
    ratio = np.where(branch[:, at.TAP] == 0, 1, branch[:, at.TAP])
    series, leaks = np.column_stack([z, z_back]), np.column_stack([leak, leak_back])
    return Section(series, leaks, ratio, np.radians(branch[:, at.SHIFT]))
