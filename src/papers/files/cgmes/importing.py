"""Convert the profiles, and account for every piece of equipment in them."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from papers.errors import InputError, InputWarning, listed
from papers.files.cgmes.branches import complete_ratings, mend_branches
from papers.files.cgmes.profiles import parsed_profiles
from papers.files.cgmes.readings import add_readings
from papers.files.cgmes.tap_changers import take_tap_changers
from papers.files.cgmes.transformers import mend_transformers

# These carry no current in a balanced grid.
_IDLE = (
    *("BusbarSection", "Junction", "Ground", "GroundDisconnector"),
    *("PetersenCoil", "GroundingImpedance"),
)
_CONVERTERS = ("CsConverter", "VsConverter")


def from_cgmes(path: Path) -> Any:
    """Return the network, with the values of the SV profile as its readings."""
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict

    parser, objects = parsed_profiles(path)
    changers = take_tap_changers(parser.cim)
    cim = parser.prepare_cim_net().set_cim_data_types().cim
    equipment = _terminals(cim, objects)
    _check_terminals(cim, equipment, objects)
    complete_ratings(cim)
    net = from_cim_dict(
        parser,
        # Told "3.0", it looks for inService where the lines have none.
        cim_version=parser.cgmes_version.removesuffix(".0"),
        create_tap_controller=False,
        use_sv_data_for_assets=True,
        ignore_errors=False,
    )
    del net["report_container"]  # It would keep the network from being saved and read again.
    # A DC terminal need not state whether it is connected.
    net.dcline["in_service"] = ~net.dcline["in_service"].isin([False])
    _check_complete(net, equipment, objects)
    mend_branches(net, cim)
    mend_transformers(net, cim["eq"]["PowerTransformerEnd"], changers)
    add_readings(net, cim)
    return net


def _described(objects: pd.DataFrame, labels: Any) -> str:
    rows = objects.reindex(pd.unique(labels)).fillna({"kind": "the unknown object", "name": ""})
    return listed(f"{row.kind} {row.name or row.Index}" for row in rows.itertuples())


def _terminals(cim: Any, objects: pd.DataFrame) -> pd.Series:
    """Return by its ID the equipment of each terminal that matters."""
    equipment = cim["eq"]["Terminal"].set_index("rdfId")["ConductingEquipment"]
    return equipment[~equipment.map(objects["kind"]).isin(_IDLE)]


def _check_terminals(cim: Any, equipment: pd.Series, objects: pd.DataFrame) -> None:
    placed = set()
    for profile, kind in (("eq", "ConnectivityNode"), ("tp", "TopologicalNode")):
        nodes = [cim[each][kind]["rdfId"] for each in (profile, f"{profile}_bd") if each in cim]
        terminals = cim[profile]["Terminal"]
        placed |= set(terminals["rdfId"][terminals[kind].isin(pd.concat(nodes))])
    if len(loose := equipment[~equipment.index.isin(placed)]):
        raise InputError(
            f"no profile has the node of {_described(objects, loose)}; add the topology (TP) "
            "profile and the boundary set"
        )


def _check_complete(net: Any, equipment: pd.Series, objects: pd.DataFrame) -> None:
    tables = [t for t in net.values() if isinstance(t, pd.DataFrame) and "origin_id" in t]
    missing = equipment[~equipment.isin(pd.concat([table["origin_id"] for table in tables]))]
    if len(net.dcline):
        missing = missing[~missing.map(objects["kind"]).isin(_CONVERTERS)]
    if len(branches := missing[missing.duplicated()]):
        raise InputError(
            f"pandapower's importer leaves out {_described(objects, branches)}: the class is "
            "unknown to it, or one of that class has a wrong number of terminals"
        )
    if len(missing):
        message = f"pandapower's importer leaves out {_described(objects, missing)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    for table in tables:
        for column in table.columns.intersection(["in_service", "closed"]):
            if len(unset := table["origin_id"][table[column].isna()]):
                raise InputError(f"the SSH profile lacks the state of {_described(objects, unset)}")
    if len(unrated := net.bus[~(net.bus["vn_kv"] > 0)]):
        raise InputError(
            f"no profile has the base voltage of {listed(unrated['name'])}; add the boundary set"
        )
