"""Take every snapshot of a table from readings to an :class:`Observability`."""

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.advice import meters_to_add
from papers.diagnosis.inputs.chunk import Chunk
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.repeats import refuse_merged_snapshots
from papers.diagnosis.inputs.snapshots import CodedTable
from papers.diagnosis.inputs.values import NO_SUPPLY, LeftOut, checked_meters
from papers.diagnosis.observability import Survey, observable_part, survey
from papers.diagnosis.results.assembly import with_times
from papers.diagnosis.results.chunk import columns_of
from papers.diagnosis.results.estimate import METER_COLUMNS
from papers.diagnosis.results.observability import Observability


def observe(converted: ConvertedNetwork, table: pd.DataFrame) -> Observability:
    source = CodedTable(table, may_be_empty=True)
    meters = checked_meters(source, converted)
    times, left_out, notes = source.times, LeftOut(meters), list[str]()
    every = source.divided(np.array([0, len(source.sizes)]))(0)
    refuse_merged_snapshots(meters, Chunk(0, times, source.sizes, every))
    buses, islands, advice = converted.lookups["bus"].index, [], []
    for rows in map(source.divided(np.arange(len(source.sizes) + 1)), range(len(source.sizes))):
        whole = survey(converted, meters.readings(rows.entry, rows.value, rows.std_dev))
        left_out.add(rows, np.zeros(len(rows), bool), {NO_SUPPLY: whole.dark})
        notes += whole.problem.notes
        islands.append(_islands(whole, len(buses)))
        advice.append(None if whole.observable else columns_of(meters_to_add(converted, whole)))
    index = buses if times is None else pd.MultiIndex.from_product([times, buses])
    return Observability(
        all(each is None for each in advice),
        pd.Series(np.concatenate(islands), index, name="island"),
        with_times(advice, times, METER_COLUMNS),
        tuple(dict.fromkeys(left_out.warnings() + notes)),
    )


def _islands(whole: Survey, count: int) -> Indices:
    topology = whole.problem.topology
    label = topology.network.island if whole.observable else observable_part(whole).islands.label
    node = topology.node[:count]
    live, islands = whole.problem.live[node], np.full(count, -1)
    _, which, sizes = np.unique(label[node[live]], return_inverse=True, return_counts=True)
    islands[live] = np.argsort(np.argsort(-sizes, kind="stable"))[which]
    return islands
