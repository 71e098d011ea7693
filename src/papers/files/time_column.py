"""From the distinct cells of a column of times to the snapshots, in UTC if a zone is known."""

import warnings
from collections.abc import Callable
from datetime import datetime, time, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask
from papers.errors import InputError, InputWarning
from papers.files.coded import METER_IDENTITY
from papers.files.meter_cells import bad_cell
from papers.files.summer_time import in_utc, passes, refuse_repeated_hour
from papers.files.time_error import TimeError
from papers.files.times import DateOrder, has_date, read_times
from papers.files.zones import zone_named

# Beyond so many on average, readings are of several snapshots. A few meters may have a twin.
MOST_READINGS_PER_METER, _MOST_READINGS_PER_NAME = 1.5, 1.1


class Stamps(NamedTuple):
    """The distinct cells of the date and time, in the order of the file, labelled by their row."""

    cells: pd.DataFrame
    counts: Indices
    first: Indices
    last: Indices
    """The positions of the first and last reading of each."""
    readings: Callable[[Mask], pd.DataFrame]
    """Returns the readings of some, with their meters, ``stamp`` and ``position``."""


class Snapshots(NamedTuple):
    times: pd.Index
    place: Indices
    """Among the ``times``, by stamp."""
    late: pd.Series
    """By position, the places of the readings in the second pass of a repeated hour."""


def zone_of(name: str | None) -> tzinfo | None:
    try:
        return None if name is None else zone_named(str(name))
    except ValueError:
        raise InputError(f"unknown timezone {name!r}; write it as Europe/Berlin or UTC+1") from None


def is_time_column(title: Any, meters: pd.DataFrame, readings: int) -> bool:
    """Say whether a table's only column of dates, under another title, tells snapshots apart.

    In one snapshot it may be anything, such as the day on which each meter was installed.
    """
    given = meters[meters.columns.intersection(METER_IDENTITY)].astype(str).drop_duplicates()
    places = given.drop(columns="name", errors="ignore").drop_duplicates()
    named = "name" in meters and meters["name"].notna().all()
    # Twins have names of their own, so a few repeats under one name suffice.
    repeated = named and readings > _MOST_READINGS_PER_NAME * len(given)
    if not (repeated or readings > MOST_READINGS_PER_METER * len(places)):
        return False
    column = f"the column {title}" if title != "" else "the column without a title"
    message = f"the meters are read more than once, so {column} is taken as the time"
    warnings.warn(message, InputWarning, stacklevel=2)
    return True


def snapshots_of(
    stamps: Stamps, date_order: DateOrder | None, stated: str | None, zone: tzinfo | None
) -> Snapshots | None:
    """Return None if the file has no times. The zone ``stated`` in its header comes first."""
    cells, late = stamps.cells, pd.Series(dtype=np.intp)
    timed = bool((cells != "").any(axis=None))
    moments = times_of([cells[name] for name in cells], date_order) if timed else late
    local = pd.api.types.is_datetime64_dtype(moments)
    if zone and (stated or not local):
        warnings.warn("timezone is not used: the file has no dates without one", InputWarning, 3)
    if not timed:
        return None
    if local and (zone := zone_of(stated) or zone):
        moments, late = _in_zone(stamps, moments, zone)
    elif local:
        sizes = pd.Series(stamps.counts).groupby(moments.to_numpy()).sum()
        refuse_repeated_hour(sizes, lambda moment: stamps.readings((moments == moment).to_numpy()))
    every = pd.concat([moments, late]) if len(late) else moments
    # Text stays in the order of the file, since "t10" would sort before "t2".
    codes, times = pd.factorize(every, sort=not isinstance(every.iloc[0], str))
    later = pd.Series(codes[len(moments) :], late.index)
    return Snapshots(pd.Index(times, name="time"), codes[: len(moments)], later)


def _in_zone(stamps: Stamps, local: pd.Series, zone: tzinfo) -> tuple[pd.Series, pd.Series]:
    early, late = passes(local, zone)
    repeated = (early != late).to_numpy()
    if not repeated.any():
        return early, pd.Series(dtype=np.intp)
    # Of the other times, the first and last reading tell all about the order of the rows.
    rows, others = stamps.readings(repeated), np.flatnonzero(~repeated)
    ends = {
        "stamp": np.tile(others, 2),
        "position": np.append(stamps.first[others], stamps.last[others]),
    }
    outline = pd.concat(
        [rows.assign(label=rows.index.astype(object)), pd.DataFrame(ends)]
    ).sort_values("position")
    outline = outline.assign(time=local.to_numpy()[outline["stamp"]]).reset_index(drop=True)
    moments = in_utc(outline, zone)
    second = moments.to_numpy() != early.to_numpy()[outline["stamp"]]
    return early, moments[second].set_axis(outline["position"][second])


def times_of(columns: list[pd.Series], date_order: DateOrder | None) -> pd.Series:
    """Read a column of times, or one of dates and one of times of day."""
    moments = columns[-1]
    if len(columns) > 1:
        moments = pd.Series(map(_joined, *columns), moments.index, object, moments.name)
    try:
        for column in columns:
            if (blank := column == "").any() and not blank.all():
                raise bad_cell(
                    blank.idxmax(), column.name, "", "is empty, but other readings have a time"
                )
        meanings = read_times(list(dict.fromkeys(moments)), date_order)
    except TimeError as error:
        row = next(row for row, cell in moments.items() if str(cell) == str(error.cell))
        raise bad_cell(row, moments.name, error.cell, error) from None
    return pd.Series([meanings[cell] for cell in moments], moments.index)


def _joined(day: Any, clock: Any) -> Any:
    if has_date(clock):
        return clock
    if isinstance(day, datetime) and day.tzinfo:
        raise InputError("the column date has a time zone; give the date and time in one column")
    if isinstance(day, datetime) and day.time() == time():
        day = day.date()
    return f"{day} {clock}".strip()
