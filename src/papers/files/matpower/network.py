"""Make the pandapower network whose power flow is that of a MATPOWER case.

pandapower's converter does most of it, once the case is put in a form that it takes rightly.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Mask, Matrix
from papers.errors import InputWarning
from papers.files.charging import add_charging
from papers.files.matpower.case import Case
from papers.files.matpower.columns import Branch, Bus, BusType, DcLine, Gen

# What pandapower's converter takes as the rating, in MVA, of a branch that has none.
_NO_RATING = 99999.0


def network_of(case: Case) -> Any:
    from pandapower.converter.pypower import from_ppc

    case = _with_voltage_control(_without_isolated_parts(_with_ratings(case)))
    case = _with_taps_on_the_high_side(case)
    kinds = _branch_kinds(case)
    gens, converted = _running_first(case), kinds != "impedance"
    bus, gen, branch = case.bus.copy(), case.gen[gens], case.branch[converted]
    lines, trafos = kinds == "line", kinds == "trafo"
    # It would take a transformer's capacitance for a magnetising current.
    leak = case.leak[:, 0].copy()
    leak.imag[trafos] = np.minimum(leak.imag[trafos], 0)
    branch[:, Branch.BR_B] = leak.imag[converted]
    # As in pandapower's own import, a bus's index is its number less one.
    for numbers in (bus[:, :1], gen[:, :1], branch[:, :2]):
        numbers -= 1
    names = {"bus_name": case.bus[:, Bus.BUS_I].astype(int).astype(str).astype(object)} | case.names
    for field, rows in (("gen_name", gens), ("branch_name", converted)):
        names |= {field: names[field][rows]} if field in names else {}
    matrices = {"bus": bus, "gen": gen, "branch": branch, "branch_g": leak.real[converted]}
    net = from_ppc({"baseMVA": case.base_mva, **matrices, **names})
    # It halves this.
    siemens = leak.real[lines] * case.base_mva / _levels(case)[lines, 0] ** 2
    net.line["g_us_per_km"] = 1e6 * siemens
    _mend_transformers(net, case, trafos, leak[trafos])
    _add_impedances(net, case, ~converted)
    _add_dc_lines(net, case.dcline)
    elements = pd.Series(kinds).groupby(kinds).cumcount()
    net._from_ppc_lookups["branch"] = pd.DataFrame({"element": elements, "element_type": kinds})
    net._from_ppc_lookups["gen"] = net._from_ppc_lookups["gen"].set_index(gens).sort_index()
    return net


def _levels(case: Case) -> Matrix:
    return case.bus[case.rows_of(case.branch[:, :2]), Bus.BASE_KV]


def _with_ratings(case: Case) -> Case:
    """Give every bus a voltage, and every branch a ratio, and a finite rating or 0."""
    bus, branch = case.bus.copy(), case.branch.copy()
    if (unrated := bus[:, Bus.BASE_KV] == 0).any():
        bus[unrated, Bus.BASE_KV] = 1
        message = f"{unrated.sum()} buses have no base voltage; currents there assume 1 kV"
        warnings.warn(message, InputWarning, stacklevel=2)
    rating = branch[:, Branch.RATE_A]
    branch[~((rating > 0) & (rating < np.inf)), Branch.RATE_A] = 0
    branch[branch[:, Branch.TAP] == 0, Branch.TAP] = 1
    return replace(case, bus=bus, branch=branch)


def _without_isolated_parts(case: Case) -> Case:
    """A bus of type 4 takes out all that is connected to it."""
    isolated = case.bus[:, Bus.BUS_TYPE] == BusType.NONE
    gen, branch, dcline = case.gen.copy(), case.branch.copy(), case.dcline.copy()
    gen[isolated[case.rows_of(gen[:, Gen.GEN_BUS])], Gen.GEN_STATUS] = 0
    branch[isolated[case.rows_of(branch[:, :2])].any(axis=1), Branch.BR_STATUS] = 0
    dcline[isolated[case.rows_of(dcline[:, :2])].any(axis=1), DcLine.BR_STATUS] = 0
    return replace(case, gen=gen, branch=branch, dcline=dcline)


def _with_voltage_control(case: Case) -> Case:
    """As in MATPOWER, the last source in service at a bus sets its voltage.

    If no reference bus has a generator in service, the first PV bus with one takes its place.
    """
    bus, gen, dcline = case.bus.copy(), case.gen.copy(), case.dcline.copy()
    at, running = case.rows_of(gen[:, Gen.GEN_BUS]), gen[:, Gen.GEN_STATUS] > 0
    ends, linked = case.rows_of(dcline[:, :2]), dcline[:, DcLine.BR_STATUS] > 0
    voltage, setpoints = np.ones(len(bus)), slice(DcLine.VF, DcLine.VT + 1)
    voltage[at[~running]], voltage[at[running]] = gen[~running, Gen.VG], gen[running, Gen.VG]
    voltage[ends[linked].T] = dcline[linked, setpoints].T
    gen[:, Gen.VG], dcline[linked, setpoints] = voltage[at], voltage[ends[linked]]
    kinds, supplied = bus[:, Bus.BUS_TYPE], np.isin(np.arange(len(bus)), at[running])
    if not (supplied & (kinds == BusType.REF)).any():
        kinds[np.flatnonzero(supplied & (kinds == BusType.PV))[:1]] = BusType.REF
    return replace(case, bus=bus, gen=gen, dcline=dcline)


def _running_first(case: Case) -> np.ndarray:
    """Order the generators, since only a bus's first holds its voltage, in service or not."""
    order, buses = np.arange(len(case.gen)), case.gen[:, Gen.GEN_BUS]
    stopped = case.gen[:, Gen.GEN_STATUS] <= 0
    slots, ranked = np.lexsort((order, buses)), np.lexsort((order, stopped, buses))
    order[slots] = ranked
    return order


def _branch_kinds(case: Case) -> np.ndarray:
    levels, branch = _levels(case), case.branch
    tapped = (branch[:, Branch.TAP] != 1) | (branch[:, Branch.SHIFT] != 0)
    alike = np.all([part[:, 0] == part[:, 1] for part in (levels, case.series, case.leak)], axis=0)
    return np.select([tapped, alike], ["trafo", "line"], "impedance").astype(object)


def _with_taps_on_the_high_side(case: Case) -> Case:
    """MATPOWER has the tap at the from end. Turn step-up transformers into their equals."""
    branch, series, leak = case.branch.copy(), case.series.copy(), case.leak.copy()
    levels = _levels(case)
    upward = (_branch_kinds(case) == "trafo") & (levels[:, 0] < levels[:, 1])
    ratio = branch[upward, Branch.TAP, None]
    series[upward], leak[upward] = series[upward] * ratio**2, leak[upward, ::-1] / ratio**2
    branch[upward, :2] = branch[upward, 1::-1]
    branch[:, Branch.BR_R], branch[:, Branch.BR_X] = series[:, 0].real, series[:, 0].imag
    branch[upward, Branch.TAP] = 1 / ratio[:, 0]
    branch[upward, Branch.SHIFT] *= -1
    return replace(case, branch=branch, series=series, leak=leak)


def _mend_transformers(net: Any, case: Case, chosen: Mask, magnetising: Complex) -> None:
    """``magnetising`` is the part of their admittance to ground that the converter was given."""
    if not chosen.any():
        return
    # In pandapower 3.5.2 it closes the open ones.
    net.trafo["in_service"] = case.branch[chosen, Branch.BR_STATUS] == 1
    # It takes the sign of the reactance, and so loses an impedance that has none.
    resistive = case.series[chosen, 0].imag == 0
    net.trafo.loc[resistive, "vk_percent"] = net.trafo.loc[resistive, "vkr_percent"].abs()
    if magnetising.any():
        net.user_pf_options["trafo_model"] = "pi"
    rest = case.leak[chosen] - magnetising[:, None]
    add_charging(net, case.base_mva * rest / 2, case.branch[chosen, Branch.TAP])


def _add_impedances(net: Any, case: Case, chosen: Mask) -> None:
    """The converter would close the open ones, and make lines of some whose ends differ."""
    from pandapower import create_impedances

    if not chosen.any():
        return
    branch = case.branch[chosen]
    rating = np.where(branch[:, Branch.RATE_A] > 0, branch[:, Branch.RATE_A], _NO_RATING)
    z = (case.series[chosen] * rating[:, None] / case.base_mva).T
    y = (case.leak[chosen] / 2 / rating[:, None] * case.base_mva).T
    create_impedances(
        net,
        *(branch[:, :2].T.astype(int) - 1),
        sn_mva=rating,
        **{"rft_pu": z[0].real, "xft_pu": z[0].imag, "rtf_pu": z[1].real, "xtf_pu": z[1].imag},
        **{"gf_pu": y[0].real, "bf_pu": y[0].imag, "gt_pu": y[1].real, "bt_pu": y[1].imag},
        name=case.names["branch_name"][chosen] if "branch_name" in case.names else None,
        in_service=branch[:, Branch.BR_STATUS] == 1,
    )


def _add_dc_lines(net: Any, links: Matrix) -> None:
    from pandapower import create_dcline

    for link in links:
        sent, fixed, share = link[[DcLine.PF, DcLine.LOSS0, DcLine.LOSS1]]
        received = sent - fixed - share * sent
        if sent <= 0:
            # pandapower counts a reversed flow at the end that sends it, which is the to end.
            sent, fixed, share = -abs(received), abs(received) + sent, 0
        create_dcline(
            net,
            *(link[:2].astype(int) - 1),
            p_mw=sent,
            loss_percent=100 * share,
            loss_mw=fixed,
            vm_from_pu=link[DcLine.VF],
            vm_to_pu=link[DcLine.VT],
            max_p_mw=link[DcLine.PMAX],
            min_q_from_mvar=link[DcLine.QMINF],
            max_q_from_mvar=link[DcLine.QMAXF],
            min_q_to_mvar=link[DcLine.QMINT],
            max_q_to_mvar=link[DcLine.QMAXT],
            in_service=link[DcLine.BR_STATUS] > 0,
        )
