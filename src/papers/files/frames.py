"""Give a DataFrame of readings the meaning that a file with the same content has."""

from typing import Any

import numpy as np
import pandas as pd

from papers.errors import InputError
from papers.files import quality
from papers.files.meter_cells import as_text, bad_cell, check_units
from papers.files.reading_cells import column_of, columns_of, zone_in_header
from papers.files.summer_time import in_utc
from papers.files.time_column import is_time_column, times_of, zone_of
from papers.files.times import is_moment

_NEEDED = ("measurement_type", "element_type")


def standard_table(given: Any) -> pd.DataFrame:
    """Return the columns that have a meaning, under their standard titles."""
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"measurements must be a DataFrame, not {type(given).__name__}")
    every = [*given.items(), *_index_columns(given)]
    places = _places([title for title, _ in every])
    columns = {name: every[place][1] for name, place in places.items()}
    others = [pair for place, pair in enumerate(every) if place not in places.values()]
    table = pd.DataFrame(columns, given.index, copy=False)
    # An index named as a column would make that name ambiguous in the result.
    table.index = given.index.set_names([None if column_of(n) else n for n in given.index.names])
    if not (len(table) and all(name in table for name in _NEEDED)):
        return table
    if "element_name" in table:
        names = table.pop("element_name").map(as_text, "ignore")
        elements = table.get("element", names).astype(object)
        table["element"] = elements.where(_filled(elements) != "", names.array).array
    if "unit" in table:
        pairs = table[["unit", "measurement_type"]].drop_duplicates()
        kinds = _filled(pairs["measurement_type"]).astype(str).str.lower()
        check_units(_filled(pairs["unit"]), kinds)
    if (bad := _condemned(others, len(table))).any():
        table["quality"] = pd.Categorical.from_codes(bad.astype(int), [quality.GOOD, quality.BAD])
        for name in table.columns.intersection(["value", "std_dev"]):
            if table[name].dtype.kind not in "fiu":  # A historian writes its excuse there.
                cells = table[name].astype(object)
                table[name] = cells.mask(bad & pd.to_numeric(cells, "coerce").isna().array).array
    dated = [(title, own) for title, own in others if is_moment(own.iloc[0])]
    untimed = "date" not in table and "time" not in table
    if untimed and len(dated) == 1 and is_time_column(dated[0][0], table, len(table)):
        table["time"] = dated[0][1].array
    return _with_times(table, zone_in_header([title for title, _ in every]))


def _index_columns(table: pd.DataFrame) -> list[tuple[Any, pd.Series]]:
    """Return the levels of the index as a file would hold them, unless a column has their name."""
    return [
        (name or "", pd.Series(table.index.get_level_values(level), table.index))
        for level, name in enumerate(table.index.names)
        if name not in table and not (isinstance(table.index, pd.RangeIndex) and name is None)
    ]


def _places(titles: list[Any]) -> dict[str, int]:
    """A standard title goes before its synonyms, which may then be the user's own columns."""
    places: dict[str, int] = {}
    for place, (title, name) in enumerate(zip(titles, columns_of(titles), strict=True)):
        if name is None or (title != name and name in titles):
            continue
        if name in places:
            both = f"{titles[places[name]]!r} and {title!r}"
            raise InputError(f"the readings have more than one column {name}: {both}; keep one")
        places[name] = place
    return places


def _filled(cells: pd.Series) -> pd.Series:
    """Return the cells as a file's reader has them: without stray spaces, and "" if empty."""
    codes, distinct = pd.factorize(cells)
    tidy = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
    return pd.Series(np.fromiter([*tidy, ""], object)[codes], cells.index, object, cells.name)


def _condemned(others: list[tuple[Any, pd.Series]], count: int) -> np.ndarray:
    bad = np.zeros(count, bool)
    for title, cells in others:
        if cells.dtype.kind not in "OU" and not quality.is_about_quality(title):
            continue
        try:
            codes, words = pd.factorize(cells.to_numpy(object))
        except TypeError:  # Its cells are lists or the like.
            continue
        verdicts = []
        for code, word in enumerate(words):
            try:
                verdicts.append(quality.is_bad(title, word))
            except ValueError as error:
                raise bad_cell(cells.index[(codes == code).argmax()], title, word, error) from None
        bad |= np.array([*verdicts, False])[codes]
    return bad


def _with_times(table: pd.DataFrame, zone: str | None) -> pd.DataFrame:
    """Join a date to the time, and read both if they are text."""
    names = [name for name in ("date", "time") if name in table]
    for name in names:
        if isinstance(table[name].dtype, pd.ArrowDtype) and table[name].dtype.kind in "OU":
            table[name] = table[name].to_numpy(object, na_value=None)
    if len(names) == 2 and not _are_joined(table["date"], table["time"]):
        names = ["time"]
    if "date" in names or (names and _is_text(table["time"])):
        codes = table.groupby(names, sort=False, dropna=False, observed=True).ngroup().to_numpy()
        first = np.flatnonzero(~pd.Index(codes).duplicated())
        if (moments := _moments([_filled(table[name].iloc[first]) for name in names])) is not None:
            table["time"] = moments.array[codes]
    if (local := zone_of(zone)) and pd.api.types.is_datetime64_dtype(table["time"]):
        rows = table.assign(label=table.index.to_flat_index()).reset_index(drop=True)
        table["time"] = in_utc(rows, local).array
    return table


def _are_joined(dates: pd.Series, times: pd.Series) -> bool:
    """Say whether the times are times of day, or else missing, so that they need the dates."""
    given = times.dropna()
    needed = not len(given) or (times.dtype.kind not in "Mm" and is_moment(given.iloc[0]))
    return needed and dates.notna().any()


def _moments(columns: list[pd.Series]) -> pd.Series | None:
    """Read the distinct cells, unless they are labels, which keep their form and their order."""
    cells, dated = columns[0], columns[0].name == "date"
    # An empty time is for the caller to refuse, which names the meter too.
    if (cells == "").all() if dated else (cells == "").any():
        return None
    dated |= any(map(is_moment, cells))
    try:
        moments = times_of(columns, None)
    except InputError as error:
        if not dated:
            return None
        advice = "; in a DataFrame, convert the column with pandas.to_datetime"
        raise InputError(f"{str(error).partition(', or give the date')[0]}{advice}") from None
    return (
        moments if dated or (moments.is_unique and not isinstance(moments.iloc[0], str)) else None
    )


def _is_text(cells: pd.Series) -> bool:
    plain = cells.cat.categories if isinstance(cells.dtype, pd.CategoricalDtype) else cells
    return pd.api.types.infer_dtype(plain) in ("string", "date")
