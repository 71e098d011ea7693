"""Parse the profiles with pandapower's parser, and refuse what it would take wrongly."""

import io
import tempfile
import warnings
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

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
    with tempfile.TemporaryDirectory() as folder:
        for name, content in documents(path):
            version = _version(name, content)
            if version is None:
                unknown.append(name)
                continue
            parser = parser or CimParser(cgmes_version=version)
            if version != parser.cgmes_version:
                raise InputError(f"{name} is of CGMES {version}, unlike the other profiles")
            # Under a name of our own, so that a name in a zip leads nowhere.
            (copy := Path(folder, "profile.xml")).write_bytes(content)
            try:
                parser.parse_files(str(copy))
            except Exception as error:  # It raises plain exceptions.
                raise InputError(f"{name}: {str(error).replace(str(copy), name)}") from None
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


def _version(name: str, content: bytes) -> str | None:
    """Tell it from the root's namespaces. A DTD, which stands before those, is refused."""
    try:
        for event, item in ElementTree.iterparse(
            io.BytesIO(content), ("start-ns", "start"), forbid_dtd=True
        ):
            if event == "start":
                break
            if version := next((v for mark, v in _VERSIONS.items() if mark in item[1]), None):
                return version
    except DefusedXmlException:
        raise InputError(f"{name} has a DTD, which CGMES does not use") from None
    except (ElementTree.ParseError, ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{name} is not valid XML: {error}") from None
    return None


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
