"""The accuracy of ``robust``, on networks, deviations and a seed that had no part in its design."""

from functools import partial

import pandas as pd
import simbench
from timing import Targets

import papers
from papers.contest.comparison import summary
from papers.contest.scenario import NAMED
from papers.studies.comparison import standings, targets
from papers.studies.comparison.contest import CONTESTANTS, ON_THE_FEEDER, OURS, THIN

SEED = 77
GROSS = ("clean", "random", "reversed", "agreeing", "leverage", "stealth")
FEEDER = "1-MV-rural--0-sw"


def report(draws):
    """Print how ``robust`` stands in each scenario, and return its duels."""
    own = summary(draws[draws["method"] == OURS]).set_index("scenario")
    duels = standings.duels(draws, OURS)
    for duel in duels:
        row = own.loc[duel.scenario]
        print(
            f"| {duel.scenario} | {row['trials']} | {row['error_ratio']} | {row['mean_ratio']} | "
            f"{duel.rival} | {duel.ratio} | {duel.standing} | {row['misleading'].value:.0%} |"
        )
    return duels


def main():
    compare, checks = partial(papers.compare, seed=SEED), Targets()
    for row in compare(OURS, ["case39", "case57"], "random", 300).table.itertuples():
        checks.at_most(f"median on {row.network}", row.error_ratio, targets.NEAR_ORACLE)
        checks.at_most(f"mean on {row.network}", row.mean_ratio, targets.MEAN_LIMIT)

    gross = {name: name for name in GROSS}
    gross |= {name + THIN: papers.Scenario(name, metering="thin") for name in GROSS}
    for duel in report(compare(CONTESTANTS, "case39", gross, 80).draws):
        what = f"error over that of {duel.rival}, {duel.scenario}"
        checks.at_most(what, duel.ratio.value, standings.NEAR)

    others = {name: name for name in NAMED if name not in (*GROSS, "thin", "feeder")}
    others["20% faint"] = papers.Scenario("faint", share=0.2)
    feeder = compare(ON_THE_FEEDER, {FEEDER: simbench.get_simbench_net(FEEDER)}, "feeder", 60)
    report(pd.concat([compare(CONTESTANTS, "case39", others, 40).draws, feeder.draws]))

    functions = {"widening": papers.robust, "trusting": partial(papers.robust, trust_sigma=True)}
    print(compare(functions, "case39", ["noise-x2", "noise-x5"], 40))
    checks.exit()


if __name__ == "__main__":
    main()
