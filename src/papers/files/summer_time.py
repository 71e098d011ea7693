"""The hour that local clocks show twice when summer time ends."""

from collections.abc import Callable
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from papers.errors import InputError
from papers.files.coded import METER_IDENTITY

# One for each rule by which clocks are put back.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "Europe/Chisinau", "Atlantic/Azores"),
    *("America/New_York", "America/Havana", "America/Santiago", "America/Asuncion"),
    *("America/Mexico_City", "America/Sao_Paulo", "Australia/Sydney", "Pacific/Auckland"),
    *("Africa/Cairo", "Africa/Casablanca", "Asia/Jerusalem", "Asia/Beirut", "Asia/Tehran"),
)
# Above this many times the rows of a usual snapshot, a time may hold two.
_CROWDED = 1.25


def refuse_repeated_hour(sizes: pd.Series, rows_at: Callable[[Any], pd.DataFrame]) -> None:
    """Refuse local times of which one stands for two snapshots; ``sizes`` counts rows by time."""
    hours = sizes.index.floor("h")
    crowded = (sizes > _CROWDED * sizes.min()) | (hours == hours[0]).all()
    for moment, hour in zip(sizes.index[crowded], hours[crowded], strict=True):
        if not is_shown_twice(hour) or sizes[moment] <= _CROWDED * sizes[hours != hour].median():
            continue
        rows = rows_at(moment)
        again = rows.index[rows.duplicated(rows.columns.intersection(METER_IDENTITY))]
        # A few meters may have a twin at the same place.
        if len(again) > len(rows) / 4:
            raise InputError(
                f"row {again[0]}, column time: the meters are read twice at {moment}, an hour that "
                "is repeated when summer time ends; write the times in UTC or with their offsets, "
                "or give the file's timezone"
            )


@lru_cache(maxsize=1024)
def is_shown_twice(hour: datetime) -> bool:
    if 3 < hour.hour < 23:
        return False
    first, second = (datetime(*hour.timetuple()[:4], fold=fold) for fold in (0, 1))
    return any(
        first.replace(tzinfo=zone).timestamp() < second.replace(tzinfo=zone).timestamp()
        for zone in map(ZoneInfo, _ZONES)
    )


def passes(local: pd.Series, zone: tzinfo) -> tuple[pd.Series, pd.Series]:
    """Return in UTC the first and the last moment at which clocks in ``zone`` show each time."""
    early, late = (
        local.dt.tz_localize(zone, np.full(len(local), first), nonexistent="NaT").dt.tz_convert(
            "UTC"
        )
        for first in (True, False)
    )
    if early.isna().any():
        row = early.isna().idxmax()
        raise InputError(f"row {row}, column time: the clocks of {zone} skip {local[row]}")
    return early, late


def in_utc(readings: pd.DataFrame, zone: tzinfo) -> pd.Series:
    """Take the readings' times as those of ``zone``. The rows' order divides a repeated hour."""
    local = readings["time"]
    early, late = passes(local, zone)
    repeated = readings[early != late]
    for _, rows in repeated.groupby(repeated["time"].dt.normalize()):
        second = rows.index[_second_pass(rows, local)]
        early = early.mask(early.index.isin(second), late)
    return early


def _second_pass(rows: pd.DataFrame, every: pd.Series) -> pd.Series:
    times = rows["time"]
    pairs = rows.groupby(
        [*rows.columns.intersection(METER_IDENTITY), "time"], dropna=False, sort=False
    )
    others = every.drop(rows.index)
    falling = every.iloc[0] > every.iloc[-1]
    if (pairs["time"].transform("size") == 2).all():
        return pairs.cumcount() == int(not falling)
    steps_back = times.diff() < pd.Timedelta(0)
    in_order = others.is_monotonic_increasing and others.min() < times.min() < others.max()
    if in_order and steps_back.sum() == 1:
        return steps_back.cumsum() == 1
    raise InputError(
        f"row {rows['label'].iloc[0]}, column time: {times.iloc[0]} comes twice when summer "
        "time ends, and the order of the rows does not tell which is meant; write these times with "
        "their offsets"
    )
