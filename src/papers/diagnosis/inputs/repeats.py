"""Refuse a snapshot that is really several, whose later values would pass for bad meters."""

import numpy as np
import pandas as pd

from papers.diagnosis.inputs.chunk import Chunk
from papers.diagnosis.inputs.meter_list import MeterList
from papers.errors import InputError
from papers.files.coded import Rows
from papers.files.time_column import MOST_READINGS_PER_METER

# Names that differ at one place mean twin meters, unless there are more than so many on average.
MOST_TWINS = 3
# In a table without times, neither are they twins if this share differ by so many deviations.
MOST_AT_ODDS, AT_ODDS = 0.2, 5


def refuse_merged_snapshots(meters: MeterList, chunk: Chunk) -> None:
    if not len(chunk.rows):
        return
    rows, count = chunk.rows, int(meters.spots.max()) + 1
    snapshot = np.repeat(np.arange(len(chunk)), chunk.sizes)
    metered = np.zeros((len(chunk), count), bool)
    metered.ravel()[snapshot * count + meters.spots[rows.entry]] = True
    spots = np.count_nonzero(metered, axis=1)
    if not (chunk.sizes > MOST_READINGS_PER_METER * spots).any():
        return
    read = pd.DataFrame(
        {"snapshot": snapshot, "meter": meters.identities[rows.entry], "value": rows.value}
    )
    usable = read[~(np.isnan(rows.value) | meters.condemned[rows.entry])]
    read = usable.drop_duplicates()
    again = read.duplicated(["snapshot", "meter"])
    readings, values, distinct = (
        np.bincount(each["snapshot"], minlength=len(chunk)) for each in (usable, read, read[~again])
    )
    distinct = np.minimum(distinct, MOST_TWINS * spots)
    # Many values may stand still between two snapshots, and one meter may always have a twin.
    merged = (readings > MOST_READINGS_PER_METER * distinct) & (values > distinct + 1)
    if merged.any():
        first = merged.argmax()
        own = read.index[read["snapshot"] == first]
        spot = pd.Series(meters.spots[rows.entry[own]])
        row = own[(again[own] if again[own].any() else spot.duplicated()).argmax()]
        when, remedy = "", "each row its time in a column headed time"
        if chunk.times is not None:
            when, remedy = f" at the time {chunk.times[first]}", "each snapshot its own time"
        raise InputError(
            f"row {rows.labels[row]}: most meters are read more than once{when}, with different "
            f"values; give {remedy}, or give twin meters different names"
        )
    if chunk.times is None:
        _refuse_twins_at_odds(meters, rows[read.index.to_numpy()])


def _refuse_twins_at_odds(meters: MeterList, rows: Rows) -> None:
    y, _, sigma = meters.per_unit(rows.entry, rows.value, rows.std_dev)
    _, first, spot = np.unique(meters.spots[rows.entry], return_index=True, return_inverse=True)
    at_odds = np.abs(y - y[first[spot]]) > AT_ODDS * np.hypot(sigma, sigma[first[spot]])
    crowded = len(rows) > MOST_READINGS_PER_METER * len(first)
    if crowded and at_odds.sum() > max(MOST_AT_ODDS * (len(rows) - len(first)), 1):
        raise InputError(
            f"row {rows.labels[at_odds.argmax()]}: most places are read more than once, and many "
            "of those readings disagree; give each row its time in a column headed time, even if "
            "it is the same for all"
        )
