"""Find the readings that the chapter's parameters ask for."""

from pathlib import Path
from typing import Any

import pandas as pd

from papers.diagnosis import simulate_readings
from papers.diagnosis.results.causes import CORRECTED
from papers.files.readings import read_readings
from papers.lab.exhibits import Prose, Table
from papers.lab.markdown import literal
from papers.resources import data_file
from papers.studies.your_grid.sample import COLUMNS
from papers.studies.your_grid.settings import SAMPLE_NETWORK, Settings

SIMULATED_ERRORS, MOST_KINDS = 3, 7


def is_sample(settings: Settings) -> bool:
    return settings.readings is None and settings.network == SAMPLE_NETWORK


def load(settings: Settings, net: Any) -> tuple[pd.DataFrame, str]:
    """Return the readings, and where they come from."""
    if path := settings.readings:
        return read_readings(path), f"the file {literal(Path(path).name)}"
    if is_sample(settings):
        sample = read_readings(data_file("your_grid_readings.csv"))
        return sample, "the sample file `data/your_grid_readings.csv`"
    if len(net.measurement):
        return net.measurement, "the network's own table"
    simulated = simulate_readings(net, seed=settings.seed, bad=SIMULATED_ERRORS)
    return simulated, f"a simulation with {SIMULATED_ERRORS} bad meters, since none were given"


def first_rows(readings: pd.DataFrame, origin: str) -> Table:
    """Show the first reading of each kind."""
    firsts = readings.drop_duplicates(["measurement_type", "element_type"])
    shown = firsts.head(MOST_KINDS)
    which = "each kind" if len(shown) == len(firsts) else f"each of the first {MOST_KINDS} kinds"
    caption = f"One of {which} among the {len(readings):,} readings from {origin}."
    counts = readings["measurement_type"].value_counts(sort=False).head(MOST_KINDS)
    kinds = ", ".join(f"{count:,} of type {literal(kind)}" for kind, count in counts.items())
    shows = f"Each row names a quantity and its place. Of all the readings, there are {kinds}."
    return Table("readings", shown[COLUMNS], caption, shows=shows)


def warnings_shown(notes: list[str]) -> Prose:
    """List the warnings but for the corrections, with which the summary opens."""
    lines = [f"- Warning: {literal(note)}" for note in notes if not note.startswith(CORRECTED)]
    if notes and not lines:
        return Prose("Apart from these corrections, the input raised no warning.")
    return Prose("\n".join(lines) or "Every reading was used, and the input raised no warning.")
