"""Divide a table of readings into snapshots."""

from dataclasses import replace

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.inputs.table import ReadingsTable, is_blank
from papers.files.summer_time import refuse_repeated_hour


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
    if pd.api.types.is_datetime64_dtype(stamps):
        refuse_repeated_hour(columns.table)
    # Text stays in the order of the table, since "t10" would sort before "t2".
    if pd.api.types.infer_dtype(times) not in ("string", "mixed", "mixed-integer"):
        codes, times = pd.factorize(stamps, sort=True)
    order = np.argsort(codes, kind="stable")
    return pd.Index(times, name="time"), np.split(order, np.cumsum(np.bincount(codes))[:-1])


def meter_numbers(readings: Readings, names: np.ndarray, snapshots: list[Indices]) -> Indices:
    """Number the readings so that those of one meter agree in all snapshots."""
    meters = readings.meters
    # A reading is on an injector or on a coupler, never on both.
    within = pd.factorize(readings.injector - readings.coupler, sort=True)[0]
    parts = meters.kind, meters.place, meters.index, readings.vertex, within
    snapshot = np.empty(len(names), np.intp)
    for place, rows in enumerate(snapshots):
        snapshot[rows] = place
    spot = np.ravel_multi_index(parts, [part.max() + 1 for part in parts])
    # Twin meters are told apart by name, or else by their order.
    both = spot * len(snapshots) + snapshot
    twins = np.flatnonzero(pd.Index(both).duplicated(keep=False))
    twins = twins[np.argsort(names[twins].astype(str), kind="stable")]
    twin = np.zeros(len(names), np.intp)
    twin[twins] = pd.Series(twins).groupby(both[twins]).cumcount()
    return pd.factorize(spot * (twin.max() + 1) + twin, sort=True)[0]


def on_common_meters(
    readings: Readings, names: np.ndarray, snapshots: list[Indices]
) -> list[tuple[Readings, Indices]]:
    """Give every snapshot a row for every meter; return each with the rows of its own readings."""
    meter = meter_numbers(readings, names, snapshots)
    every = readings[np.unique(meter, return_index=True)[1]]
    padded = []
    for rows in snapshots:
        y, sigma = every.y.copy(), np.full(len(every.y), np.inf)
        y[meter[rows]], sigma[meter[rows]] = readings.y[rows], readings.sigma[rows]
        padded.append((replace(every, y=y, sigma=sigma), meter[rows]))
    return padded
