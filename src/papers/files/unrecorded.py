"""Recognise the results in a folder of format version 1 or 2, which has no record of its files."""

import json
import re
from collections.abc import Callable, Container
from contextlib import suppress
from pathlib import Path

# In seconds. A copy of a folder need not keep the order of its files' times.
_SLACK = 2
_REPORT = re.compile(rb"<!doctype html>.{,400}<title>(Diagnosis|Suspect meters): ", re.DOTALL)
# Each table with a column that tells it from a user's own of that name, and the report's words
# for a table that is written only sometimes.
_TABLES = {
    "buses": ("vm_std_pu", ""),
    "branches": ("i_from_ka", ""),
    "measurements": ("innovation_index", ""),
    "causes": ("rivals", ""),
    "snapshot_tests": ("chi_square_limit", ""),
    "meters_to_add": ("element_type", "<h2>Meters to add</h2>"),
    "pseudo_measurements": ("std_dev", "lists the forecasts that stand in"),
}


def unrecorded_results(folder: Path, recorded: Container[str]) -> dict[str, str]:
    """Return by its name the kind of run that wrote each, unless it has been changed since."""
    found: dict[str, str] = {}
    for last, read in _WRITTEN_LAST.items():
        if last not in recorded and (folder / last).is_file():
            with suppress(OSError, ValueError, KeyError, TypeError):  # Then it is not ours.
                kind, names = read(folder / last)
                end = (folder / last).stat().st_mtime + _SLACK
                there = [name for name in (*names, last) if (folder / name).is_file()]
                found |= {name: kind for name in there if (folder / name).stat().st_mtime <= end}
    return found


def _of_estimate(report: Path) -> tuple[str, list[str]]:
    if not _REPORT.match(page := report.read_bytes()):
        raise ValueError(report)
    names = []
    for form in ("csv", "parquet"):
        tables = [
            f"{table}.{form}"
            for table, (column, words) in _TABLES.items()
            if words.encode() in page and column in _columns(report.with_name(f"{table}.{form}"))
        ]
        names += tables if {f"buses.{form}", f"branches.{form}"} <= set(tables) else []
    return "papers estimate", names


def _columns(table: Path) -> list[str]:
    with suppress(OSError, ValueError), table.open("rb") as file:
        if table.suffix == ".csv":
            return file.readline(10_000).decode("utf-8-sig").strip().split(",")
        from pyarrow import parquet

        return parquet.read_schema(file).names
    return []


def _of_chapter(record: Path) -> tuple[str, list[str]]:
    run = json.loads(record.read_bytes())
    return f"papers run {run['chapter']}", run["files"]


def _of_site(listing: Path) -> tuple[str, list[str]]:
    return "papers book", listing.read_text(encoding="utf-8").splitlines()


# A chapter may write a report too, so its record overrules the report's.
_WRITTEN_LAST: dict[str, Callable[[Path], tuple[str, list[str]]]] = {
    "report.html": _of_estimate,
    "run.json": _of_chapter,
    ".site-files": _of_site,
}
