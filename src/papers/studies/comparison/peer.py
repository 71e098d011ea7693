"""pandapower's estimators beside their counterparts here, on the first of the same draws."""

import pandas as pd

from papers.lab.exhibits import Table
from papers.lab.run import Run
from papers.studies.comparison import standings
from papers.studies.comparison.contest import OURS, THIN, contest
from papers.studies.comparison.settings import Settings

COUNTERPARTS = {"pandapower-wls": "wls", "pandapower-lav": "lav", "pandapower": "lnr"}
TRIALS = 12


def experiment(run: Run[Settings]) -> pd.DataFrame:
    methods = [*COUNTERPARTS, *COUNTERPARTS.values(), OURS]
    return contest(run, ["random" + THIN], TRIALS, methods)


def table(draws: pd.DataFrame) -> Table:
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
        f"Random errors with thin metering, in {len(errors)} draws.",
        shows=f"The error is shown to be near the counterpart's for {standings.listed(same)}."
        if same
        else "These draws do not show any of them to be near its counterpart.",
    )
