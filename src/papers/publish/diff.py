"""What differs between two runs of a chapter, and whether by more than their intervals."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from papers.errors import InputError, listed
from papers.lab.digits import ROUND_OFF
from papers.publish.record import read_claims, read_record

# Numbers that agree to so many digits differ by round-off.
TOLERANCE = 1e-9
ENDS = ("_low", "_high")


PARAMETER, WITHIN, BEYOND = "parameter", "within their intervals", "by more than their intervals"
NO_INTERVAL = "with no intervals to judge by"


class Difference(NamedTuple):
    text: str
    kind: str = NO_INTERVAL


@dataclass(frozen=True)
class StoredRun:
    chapter: str | None
    parameters: dict[str, Any]
    claims: dict[str, dict[str, Any]]
    tables: dict[str, Path]

    @classmethod
    def open(cls, path: Path) -> "StoredRun":
        """Open a run's folder of any release, or a single table that was downloaded."""
        if path.is_file() and path.suffix.lower() == ".csv":
            # A browser numbers a second download.
            return cls(None, {}, {}, {re.sub(r" ?\(\d+\)$", "", path.stem): path})
        record = read_record(path)
        tables = {table.stem: table for table in sorted(path.glob("tables/*.csv"))}
        if not (record or tables):
            cause = "holds no run of a chapter" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}; give a folder from `papers run` or `make book`")
        try:
            claims = {claim["id"]: claim for claim in read_claims(path)}
        except FileNotFoundError:
            claims = {}
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{path / 'claims.json'} is damaged: {error!r}") from None
        # A file is the same input wherever it lies, and another one once it is edited.
        files = {
            file: f"{Path(file).name} ({sum_})" for file, sum_ in record.get("inputs", {}).items()
        }
        parameters = {
            name: files.get(value, value) if isinstance(value, str) else value
            for name, value in record.get("parameters", {}).items()
        }
        return cls(record.get("chapter"), parameters, claims, tables)


def report(first: Path, second: Path) -> tuple[list[str], bool]:
    """Return the lines that compare what both runs hold, and whether they agree."""
    a, b = StoredRun.open(first), StoredRun.open(second)
    if a.chapter and b.chapter and a.chapter != b.chapter:
        raise InputError(f"{first} is a run of {a.chapter}, but {second} one of {b.chapter}")
    if first.is_file() and second.is_file():
        b = replace(b, tables=dict.fromkeys(a.tables, second))
    tables, claims = _shared(a.tables, b.tables), _shared(a.claims, b.claims)
    if not (tables or claims):
        raise InputError(f"{first} and {second} have no table and no claim of the same name")
    found = [
        Difference(
            f"parameter {name}: {a.parameters[name]} against {b.parameters[name]}", PARAMETER
        )
        for name in _shared(a.parameters, b.parameters)
        if a.parameters[name] != b.parameters[name]
    ]
    found += [each for name in claims for each in _claim(a.claims[name], b.claims[name])]
    notes = []
    for name in tables:
        one, other = _read(a.tables[name]), _read(b.tables[name])
        if not _shared(one, other) and min(one.shape[1], other.shape[1]) == 1:
            raise InputError(
                f"the two tables {name} have no column in common; are both comma-separated?"
            )
        found += _table(name, one, other)
        if columns := sorted({*one} ^ {*other}):
            notes.append(f"not compared: in {name}, only one run has {listed(columns)}")
    for path, own, others in ((first, a, b), (second, b, a)):
        for kind in ("parameters", "tables", "claims"):
            if alone := [name for name in getattr(own, kind) if name not in getattr(others, kind)]:
                notes.append(f"not compared: only {path} has the {kind} {listed(alone)}")
    compared = f"{_count(len(tables), 'table')} and {_count(len(claims), 'claim')}"
    return [*(each.text for each in found), *notes, _summary(found, compared)], not found


def _summary(found: list[Difference], compared: str) -> str:
    if not found:
        return f"The runs agree in {compared}."
    kinds = Counter(each.kind for each in found)
    if set(kinds) == {PARAMETER}:
        return f"The runs differ in their parameters only, and agree in {compared}."
    counts = [f"{kinds[kind]} {kind}" for kind in (BEYOND, WITHIN, NO_INTERVAL) if kinds[kind]]
    return f"The runs differ. In {compared}, these columns and claims do: {', '.join(counts)}."


def _claim(a: dict[str, Any], b: dict[str, Any]) -> Iterator[Difference]:
    words = {True: "holds", False: "fails", None: "undecided"}
    for field in _shared(a, b):
        if field in ("verdict", "outcome") and a[field] != b[field]:
            first, second = (words.get(claim[field], claim[field]) for claim in (a, b))
            yield Difference(f"claim {a['id']}: {field} {first} against {second}")
    if a.get("edited", False) != b.get("edited", False):
        yield Difference(f"claim {a['id']}: its experiment is edited in one run", PARAMETER)
    one, other = (np.array([[c["measured"], *c["interval"]]], float) for c in (a, b))
    if not _close(one, other).all():
        (kind,) = _judged(one, other)
        yield Difference(
            f"claim {a['id']}: {_shown(*one[0])} against {_shown(*other[0])}, {kind}", kind
        )


def _table(name: str, a: pd.DataFrame, b: pd.DataFrame) -> Iterator[Difference]:
    if not (shared := _shared(a, b)):
        yield Difference(f"{name}: the two tables have no column in common")
        return
    one, other = (_labels(table, shared) for table in (a, b))
    if keys := _keys(one, other):
        pairs = one[keys].reset_index().merge(other[keys].reset_index(), on=keys)
        rows = pairs["index_x"], pairs["index_y"]
    else:
        rows = (np.arange(len(a) if len(a) == len(b) else 0),) * 2
    if len(rows[0]) < max(len(a), len(b)):
        counts = f"{len(a)} rows against {len(b)}"
        yield Difference(f"{name}: {counts}, of which {len(rows[0])} are the same points")
    a, b = a.iloc[rows[0]], b.iloc[rows[1]]
    for column in shared:
        if not any(column.endswith(end) and column.removesuffix(end) in shared for end in ENDS):
            yield from _column(name, column, a, b, keys)


def _labels(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return as text what may tell a row's point: words, and numbers before any interval."""
    leading = list(takewhile(lambda column: column + ENDS[0] not in columns, columns))
    chosen = [column for column in columns if column in leading or not _is_number(table[column])]
    return table[chosen].map(lambda cell: f"{cell:.9g}" if isinstance(cell, float) else str(cell))


def _keys(a: pd.DataFrame, b: pd.DataFrame) -> list[str]:
    """Return the fewest columns that tell the rows apart in both, or none to pair them in order."""
    keys: list[str] = []
    for column in _shared(a, b):
        splits = not keys or any(
            table.duplicated([*keys, column]).sum() < table.duplicated(keys).sum()
            for table in (a, b)
        )
        if splits and a[column].isin(b[column]).any():
            keys.append(column)
            if not (a.duplicated(keys).any() or b.duplicated(keys).any()):
                # A late key of tables that are equally long is more likely a result that differs.
                doubtful = len(keys) > 2 and len(a[keys].merge(b[keys])) < len(a) == len(b)
                return [] if doubtful else keys
    return []


def _column(
    name: str, column: str, a: pd.DataFrame, b: pd.DataFrame, keys: list[str]
) -> Iterator[Difference]:
    parts = [column, *(column + end for end in ENDS if column + end in a and column + end in b)]
    if all(_is_number(table[part]) for table in (a, b) for part in parts):
        one, other = (table[parts].to_numpy(float) for table in (a, b))
        differs = ~_close(one, other).all(axis=1)
        with np.errstate(invalid="ignore"):  # A bound may be infinite in both.
            size = np.nan_to_num(np.abs(one[:, 0] - other[:, 0]))
    else:
        one, other, parts = a[[column]].to_numpy(str), b[[column]].to_numpy(str), [column]
        differs = size = (one != other)[:, 0]
    if not differs.any():
        return
    kinds = _judged(one, other) if len(parts) == 3 else np.full(len(a), NO_INTERVAL)
    worst = next(kind for kind in (BEYOND, NO_INTERVAL, WITHIN) if (kinds[differs] == kind).any())
    chosen = differs & (kinds == worst)
    row = int(np.argmax(np.where(chosen, size, -1)))
    place = ", ".join(f"{key} = {a[key].iloc[row]}" for key in keys) or f"row {row + 1}"
    text = f"{name}, {column}: {differs.sum()} of {_count(len(a), 'row')} differ"
    text += f", {chosen.sum()} {worst}" if len(parts) == 3 else ""
    yield Difference(
        f"{text}; at {place}, {_shown(*one[row])} against {_shown(*other[row])}", worst
    )


def _read(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path, float_precision="round_trip")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as comma-separated values: {error}") from None


def _close(a: Any, b: Any) -> Any:
    return np.isclose(a, b, rtol=TOLERANCE, atol=ROUND_OFF, equal_nan=True)


def _judged(one: Any, other: Any) -> Any:
    """Judge rows of a value and the ends of its interval. A value outside its own has none."""
    (a, a_low, a_high), (b, b_low, b_high) = one.T, other.T
    proper = np.isfinite([*one.T, *other.T]).all(axis=0)
    proper &= _close(a, a.clip(a_low, a_high)) & _close(b, b.clip(b_low, b_high))
    overlap = (a_low <= b_high) & (b_low <= a_high)
    return np.where(proper, np.where(overlap, WITHIN, BEYOND), NO_INTERVAL)


def _shown(value: Any, *ends: float) -> str:
    if isinstance(value, str):
        return repr(str(value))
    if np.isnan(value):
        return "no value"
    has_interval = len(ends) == 2 and np.isfinite(ends).all() and ends[0] < ends[1]
    return f"{value:.10g}" if not has_interval else f"{value:.6g} [{ends[0]:.4g}, {ends[1]:.4g}]"


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _shared(a: Any, b: Any) -> list[str]:
    return [name for name in a if name in b]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
