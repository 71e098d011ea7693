"""The accuracy targets of ``robust``, on networks and a seed that played no part in its design."""

from functools import partial

import numpy as np
from timing import Targets

from papers.lab.run import Run
from papers.studies.comparison import kinds, targets
from papers.studies.comparison.contest import contest_grids, mean_ratio, median_ratio, solve, trial
from papers.studies.comparison.settings import Settings


def main():
    values = {"seed": 77, "networks": ["case39"], "held_out": "case57"}
    confirmed = targets.experiment(Run(Settings.checked(values | {"trials": 300})))
    checks = Targets()
    for network, rows in confirmed[confirmed["metering"] == "rich"].groupby("network"):
        huber = mean_ratio(rows.assign(error=rows["huber"]))
        print(f"{network}: mean over the oracle's {mean_ratio(rows)}; Huber with a refit {huber}")
        checks.at_most(f"median on {network}", median_ratio(rows).value, targets.NEAR_ORACLE)
        checks.at_most(f"mean on {network}", mean_ratio(rows).value, targets.MEAN_LIMIT)
    # The least of six noisy medians is too low, so the rival is picked on other draws.
    pilot = kinds.experiment(Run(Settings.checked(values | {"trials": 20})))
    run = Run(Settings.checked(values))
    others = pilot[(pilot["scenario"] != "persistent") & (pilot["method"] != targets.OURS)]
    for (metering, scenario), rows in others.groupby(["metering", "scenario"], sort=False):
        # On shared draws, the mean logarithm ranks methods far more steadily than the median.
        rival = np.log(rows["error"]).groupby(rows["method"]).mean().idxmin()
        metered, conditions = (
            contest_grids(run.settings, "case39", [metering]),
            [(scenario, run.settings.rho)],
        )
        duel = partial(trial, metered, conditions, [targets.OURS, rival], solve)
        ratio = targets.against_the_best(run.simulate("duel", duel, 200))["ratio"].item()
        what = f"median over that of {rival}, {metering} metering, {scenario}"
        checks.at_most(what, ratio.value, targets.NEAR_BEST)
    checks.exit()


if __name__ == "__main__":
    main()
