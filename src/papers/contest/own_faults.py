"""A fault that the user writes, as a function of the table of readings."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.contest.draws import Draw
from papers.contest.scenario import Spoil
from papers.diagnosis.inputs.table import PLACE, ReadingsTable
from papers.diagnosis.inputs.values import checked_readings
from papers.errors import InputError, counted


def spoilt(draw: Draw, spoil: Spoil, rng: Generator) -> Draw:
    """A reading that the function drops or empties is lost, to the oracle too."""
    given = draw.table().assign(true_value=draw.exact * draw.bench.readings.unit)
    given = given.reset_index(drop=True)
    table = _checked(spoil(given.copy(), rng), given)
    rows, readings = table.index.to_numpy(), checked_readings(table, draw.bench.converted)
    changed = ReadingsTable(table).numbers("value") != given["value"].to_numpy()[rows]
    y, sigma, bad = draw.y.copy(), np.full(len(given), np.inf), np.zeros(len(given), bool)
    y[rows[changed]], sigma[rows] = readings.y[changed], readings.sigma
    bad[rows] = table.get("bad", changed) & (readings.sigma < np.inf)
    draw = replace(draw, y=y, sigma=sigma, bad=bad, honest=np.where(bad, draw.honest, y))
    if not draw.posed.solvable:
        raise InputError("the readings that its function leaves do not determine the state")
    return draw


def _checked(table: object, given: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"its function must return the readings, not {type(table).__name__}")
    if (added := ~table.index.isin(given.index) | table.index.duplicated()).any():
        rows = counted("row", "rows", table.index[added])
        raise InputError(f"its function adds {rows}: give further meters as the metering")
    for column in given.columns.intersection([*PLACE, "side", "clock"]):
        before = given.loc[table.index, column]
        if column not in table or not table[column].astype(object).equals(before.astype(object)):
            raise InputError(f"its function must keep the index, and the column {column}")
    if "bad" in table and table["bad"].dtype != bool:
        raise InputError("the column bad must hold True or False for each reading")
    return table
