"""Put into words what a result lacks or leaves open, once for all its snapshots."""

import numpy as np
import pandas as pd

from papers.errors import counted, listed

# A bus's status, if the readings do not determine it: with what that means.
GAPS = {
    "unobservable": "the readings do not determine the voltage",
    "magnitude only": "the readings give the voltage's magnitude, but no angle to the reference,",
    "not unique": "another state may fit as well, since a reading of P or Q is missing,",
    "filled": "the estimate rests on forecasts from the network file",
}
DIRECTION_ADVICE = (
    ". The estimate shows one answer, and its standard deviations cover the other; a reading of "
    "that power or of the current's angle would settle it"
)


def buses_with(buses: pd.DataFrame, marks: pd.Series) -> tuple[pd.Index, str]:
    """Return the buses marked in any snapshot, and for a series the words for in how many."""
    return buses.index[marks].get_level_values(-1).unique(), _how_often(marks)


def open_questions(buses: pd.DataFrame, branches: pd.DataFrame) -> list[str]:
    """Return the warnings about the gaps and the directions in these tables."""
    notes = [f"{note}{DIRECTION_ADVICE}" for note in directions_in_doubt(branches)]
    if buses["observable"].all():
        return notes
    for status, meaning in GAPS.items():
        if (marks := buses["status"] == status).any():
            which, when = buses_with(buses, marks)
            notes.append(f"{meaning} at {counted('bus', 'buses', which)}{when}")
    return notes


def directions_in_doubt(branches: pd.DataFrame) -> list[str]:
    """Name the branches whose active or reactive power may run the other way."""
    doubtful, notes = branches["direction_in_doubt"].to_numpy() != "", []
    for letter, power in (("p", "active"), ("q", "reactive")) if doubtful.any() else ():
        marks = branches["direction_in_doubt"].str.contains(letter)
        names = [
            f"{row.element_type} {row.element}" + (f" ({row.name})" if _is_text(row.name) else "")
            for row in branches[marks].drop_duplicates(["element_type", "element"]).itertuples()
        ]
        if names:
            notes.append(
                f"the readings cannot tell the direction of the {power} power in {listed(names)}"
                f"{_how_often(marks)}"
            )
    return notes


def _is_text(name: object) -> bool:
    return isinstance(name, str) and bool(name.strip())


def _how_often(marks: pd.Series) -> str:
    if marks.index.nlevels == 1:
        return ""
    times = marks.index.get_level_values(0)
    some = times[np.asarray(marks)].unique()
    if len(some) == 1:
        return f", at time {some[0]}"
    return f", in {len(some):,} of {times.nunique():,} snapshots"
