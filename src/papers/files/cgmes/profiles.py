"""Parse the profiles into pandapower's tables, and refuse what it would take wrongly."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from papers.errors import InputError, InputWarning, listed
from papers.files.cgmes.documents import documents

_VERSIONS = {"CIM-schema-cim16": "2.4.15", "CIM100": "3.0"}
_REQUIRED = {"eq": "equipment (EQ)", "ssh": "steady state hypothesis (SSH)"}
# Classes that the importer passes over, each with one of like behaviour that it knows.
_SWITCHES = ("Jumper", "Fuse", "Recloser", "Sectionaliser", "DisconnectingCircuitBreaker")
# It would also hold a static var compensator still, as a fixed shunt.
_SOURCES = ("PowerElectronicsConnection", "StaticVarCompensator")
_LIKE = dict.fromkeys(_SWITCHES, "Switch") | dict.fromkeys(_SOURCES, "EnergySource")
_FIELDS_OF_LIKE = {"p": "activePower", "q": "reactivePower"}


def parsed_profiles(path: Path) -> tuple[Any, pd.DataFrame]:
    """Return pandapower's parser, and by its ID the ``kind`` and ``name`` of every object in EQ."""
    from pandapower.converter.cim.cim_classes import CimParser

    parser, unknown = None, []
    for name, content in documents(path):
        root = _root(name, content)
        spaces = " ".join(root.nsmap.values())
        version = next((each for mark, each in _VERSIONS.items() if mark in spaces), None)
        if version is None:
            unknown.append(name)
            continue
        parser = parser or CimParser(cgmes_version=version)
        if version != parser.cgmes_version:
            raise InputError(f"{name} is of CGMES {version}, unlike the other profiles")
        try:
            # It gets the tree that was checked. Its public way in would parse the text again.
            parser._parse_xml_tree(root, parser._get_cgmes_profile_from_xml(root))
        except Exception as error:  # It raises plain exceptions.
            raise InputError(f"{name}: {error}") from None
    if parser is None:
        raise InputError("it holds no profile of CGMES 2.4.15 or 3.0")
    if unknown:
        warnings.warn(f"these are no CGMES, and are not read: {listed(unknown)}", InputWarning, 2)
    _check_profiles(parser.cim)
    objects = _objects(parser.cim)
    _rename_unknown_classes(parser.cim)
    _check_values(parser.cim, parser.cgmes_version)
    _disconnect_what_is_out_of_service(parser.cim)
    _drop_repeated_base_voltages(parser.cim)
    return parser, objects


def _root(name: str, content: bytes) -> Any:
    from lxml import etree

    inert = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(content, inert)
    except etree.XMLSyntaxError as error:
        raise InputError(f"{name} is not valid XML: {error.msg}") from None
    if root.getroottree().docinfo.doctype:
        raise InputError(f"{name} has a DTD, which CGMES does not use")
    return root


def _check_profiles(cim: dict[str, dict[str, pd.DataFrame]]) -> None:
    for profile, title in _REQUIRED.items():
        if cim[profile]["Terminal"].empty:
            raise InputError(f"it lacks the {title} profile, or that has no terminals")
    for profile, tables in cim.items():
        for kind, key in (("Terminal", "rdfId"), ("SvVoltage", "TopologicalNode")):
            if kind in tables and (twice := tables[kind][key].duplicated()).any():
                raise InputError(
                    f"its {profile.upper()} profiles describe {tables[kind][key][twice].iloc[0]} "
                    "twice; give the files of one moment only"
                )


def _objects(cim: dict[str, dict[str, pd.DataFrame]]) -> pd.DataFrame:
    tables = [t.reindex(columns=["rdfId", "name"]).assign(kind=k) for k, t in cim["eq"].items()]
    return pd.concat(tables).drop_duplicates("rdfId").set_index("rdfId")


def _check_values(cim: dict[str, dict[str, pd.DataFrame]], version: str) -> None:
    """The parser would keep a column of numbers as text, and take an odd truth value for none."""
    from pandapower.converter.cim.cim_tools import get_cim_schema

    schema = get_cim_schema(version)
    for profile, tables in cim.items():
        for kind, table in tables.items():
            fields = schema.get(profile, {}).get(kind, {}).get("fields", {})
            for column in table.columns.intersection(fields):
                text, wanted = table[column].dropna(), fields[column].get("data_type_prim")
                if wanted == "Boolean":
                    meant = table[column] = _truths(text)
                elif wanted in ("Float", "Integer"):
                    meant = pd.to_numeric(text, errors="coerce")
                else:
                    continue
                if len(wrong := text.index[meant.isna() & (text != "NaN")]):
                    raise InputError(
                        f"{kind} {table['rdfId'][wrong[0]]} in the {profile.upper()} profile: "
                        f"{column} is {str(text[wrong[0]])[:40]!r}, not of the type {wanted}"
                    )


def _truths(cells: pd.Series) -> pd.Series:
    """NaN stands for any other text."""
    words = cells.astype(str).str.strip().str.lower()
    return words.map({"true": True, "1": True, "false": False, "0": False})


def _disconnect_what_is_out_of_service(cim: dict[str, dict[str, pd.DataFrame]]) -> None:
    """Say in the terms of version 2.4.15 what version 3 says by ``inService``."""
    stating = [table for table in cim["ssh"].values() if "inService" in table]
    out = {label for t in stating for label in t["rdfId"][_truths(t["inService"]).isin([False])]}
    terminals, built = cim["ssh"]["Terminal"], cim["eq"]["Terminal"]
    cut = built["rdfId"][built["ConductingEquipment"].isin(out)]
    terminals.loc[terminals["rdfId"].isin(cut), "connected"] = False


def _drop_repeated_base_voltages(cim: dict[str, dict[str, pd.DataFrame]]) -> None:
    """The importer drops the branches of a base voltage that two files define."""
    own, shared = (cim[each]["BaseVoltage"].drop_duplicates("rdfId") for each in ("eq", "eq_bd"))
    cim["eq"]["BaseVoltage"] = own
    cim["eq_bd"]["BaseVoltage"] = shared[~shared["rdfId"].isin(own["rdfId"])]


def _rename_unknown_classes(cim: dict[str, dict[str, pd.DataFrame]]) -> None:
    for tables in cim.values():
        for kind in sorted(_LIKE.keys() & tables.keys()):
            renamed = tables.pop(kind).rename(columns=_FIELDS_OF_LIKE)
            if "reactivePower" in renamed and "activePower" not in renamed:
                renamed["activePower"] = 0.0
            tables[_LIKE[kind]] = pd.concat([tables.get(_LIKE[kind]), renamed], ignore_index=True)
