"""Divide a table of readings into snapshots."""

from dataclasses import replace

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.inputs.table import ReadingsTable, is_blank


def split_by_time(columns: ReadingsTable) -> tuple[pd.Index | None, list[Indices]]:
    """Return the times, in order where they have one, and the rows at each."""
    if "time" not in columns.table:
        return None, [np.arange(len(columns.table))]
    stamps = columns.table["time"]
    codes, times = pd.factorize(stamps)
    empty = np.array([*(is_blank(time) for time in times), True])[codes]
    if empty.all():
        return None, [np.arange(len(stamps))]
    columns.refuse(empty, "time", lambda _: "it is empty, but other rows have a time")
    # Text stays in the order of the table, since "t10" would sort before "t2".
    if pd.api.types.infer_dtype(times) not in ("string", "mixed", "mixed-integer"):
        codes, times = pd.factorize(stamps, sort=True)
    order = np.argsort(codes, kind="stable")
    return pd.Index(times, name="time"), np.split(order, np.cumsum(np.bincount(codes))[:-1])


def on_common_meters(
    readings: Readings, names: np.ndarray, snapshots: list[Indices]
) -> list[tuple[Readings, Indices]]:
    """Give every snapshot a row for every meter; return each with the rows of its own readings."""
    snapshot = np.empty(len(names), np.intp)
    for place, rows in enumerate(snapshots):
        snapshot[rows] = place
    meters = readings.meters
    key = pd.DataFrame({"kind": meters.kind, "place": meters.place, "index": meters.index})
    key["vertex"] = readings.vertex
    # Twin meters are told apart by name, or else by their order.
    ordered = key.iloc[np.argsort(names.astype(str), kind="stable")]
    key["twin"] = ordered.groupby([*key.columns, snapshot[ordered.index]]).cumcount()
    meter = key.groupby(list(key.columns)).ngroup().to_numpy()
    every = readings[np.unique(meter, return_index=True)[1]]
    padded = []
    for rows in snapshots:
        y, sigma = every.y.copy(), np.full(len(every.y), np.inf)
        y[meter[rows]], sigma[meter[rows]] = readings.y[rows], readings.sigma[rows]
        padded.append((replace(every, y=y, sigma=sigma), meter[rows]))
    return padded
