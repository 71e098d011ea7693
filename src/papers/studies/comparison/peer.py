"""pandapower's estimators beside their counterparts here, on the first of the same draws."""

import pandas as pd

from papers.lab.exhibits import Prose, Table
from papers.lab.run import Run
from papers.studies.comparison import standings
from papers.studies.comparison.contest import OURS, THIN, play, unplayed
from papers.studies.comparison.settings import Settings
from papers.studies.wording import joined

COUNTERPARTS = {"pandapower-wls": "wls", "pandapower-lav": "lav", "pandapower": "lnr"}
SCENARIO, TRIALS = "random" + THIN, 12


def experiment(run: Run[Settings]) -> pd.DataFrame:
    methods = [*COUNTERPARTS, *COUNTERPARTS.values(), OURS]
    return play(run, SCENARIO, TRIALS, methods)


def table(draws: pd.DataFrame) -> Table | Prose:
    if draws.empty:
        return Prose(unplayed(draws, [SCENARIO]))
    [(_, errors)] = standings.by_scenario(draws)
    failed = draws.groupby("method")["failed"].sum()
    rows = [
        {
            "Method": theirs,
            "Counterpart": ours,
            "Error over the counterpart's": ratios[ours],
            f"Over that of `{OURS}`": ratios[OURS],
            "Failures": failed[theirs],
        }
        for theirs, ours in COUNTERPARTS.items()
        for ratios in [standings.ratios(errors, theirs)]
    ]
    same = [
        f"`{theirs}`"
        for theirs, ours in COUNTERPARTS.items()
        if standings.ratios(errors, theirs)[ours].within(1 / standings.NEAR, standings.NEAR)
    ]
    return Table(
        "pandapower",
        pd.DataFrame(rows),
        f"Random errors with thin metering, in {len(errors)} draw{'s' * (len(errors) > 1)}.",
        shows=f"The error is shown to be near the counterpart's for {joined(same)}."
        if same
        else "These draws do not show any of them to be near its counterpart.",
    )
