"""Planted causes on networks that played no part in the design, and what naming them costs."""

import logging
import warnings
from functools import partial

import numpy as np
import pandas as pd
from timing import Targets, in_turns

import papers
from papers.lab.monte_carlo import Experiment, side_by_side, stream
from papers.studies.causes.faults import FAULTS
from papers.studies.causes.trial import RIGHT, RIVAL, drawn, trial

NETWORKS = ("GBreducednetwork", "case_illinois200")
LARGE = "case9241pegase"
SEED, FAULT_TRIALS, METER_TRIALS, WRONG_STATUSES = 1, 20, 150, 10
BAD_SHARES = (0, 0.02)


def accuracy() -> pd.DataFrame:
    experiments = [
        Experiment(
            f"{network} {name} {metering} {bad}",
            partial(trial, network, name, metering, bad),
            METER_TRIALS if name == "none" else FAULT_TRIALS,
        )
        for metering in ("rich", "thin")
        for network in NETWORKS
        for name in FAULTS
        for bad in ((0.01, 0.02) if name == "none" else BAD_SHARES)
    ]
    trials = pd.concat(side_by_side(experiments, SEED), ignore_index=True)
    return trials.assign(
        first=trials["outcome"] == RIGHT,
        told=trials["outcome"].isin([RIGHT, RIVAL]),
        ratio=trials["error"] / trials["informed_error"],
    )


def summary(trials: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return trials.groupby(keys, sort=False).agg(
        trials=("first", "size"),
        first=("first", "mean"),
        first_or_rival=("told", "mean"),
        median_ratio=("ratio", "median"),
        within_twice=("ratio", lambda ratio: (ratio <= 2).mean()),
    )


def overhead(network: str, bad: float) -> float:
    """Return the time of the default over that of the search among meters only."""
    snapshots = [drawn(network, "none", "rich", bad, stream(SEED, network, k)) for k in range(5)]
    ratios = []
    for snapshot in snapshots:
        call = partial(papers.estimate, snapshot.fault.stored, snapshot.readings)
        default, trusting = in_turns([call, partial(call, trust_network=True)], rounds=5)
        ratios.append(default.median / trusting.median)
    return float(np.median(ratios))


def status_ratios() -> list[float]:
    """Return the time with one wrong status over that of a clean estimate, where it is named."""
    clean = drawn(LARGE, "none", "rich", 0, stream(SEED, "clean"))
    ratios = []
    for k in range(WRONG_STATUSES):
        name = ("really open", "really closed")[k % 2]
        wrong = drawn(LARGE, name, "rich", 0, stream(SEED, "status", k))
        calls = [
            partial(papers.estimate, each.fault.stored, each.readings) for each in (wrong, clean)
        ]
        if (calls[0]().causes["kind"] == "status").any():
            slow, quick = in_turns(calls, rounds=3)
            ratios.append(slow.median / quick.median)
    return ratios


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    targets, trials = Targets(), accuracy()
    faults = trials.query("planted != 'none' and detectable")
    for keys in (["metering", "planted"], ["metering", "network"], ["metering", "bad"]):
        print(summary(faults, keys).round(3).to_string())
    print(faults.groupby("metering")["outcome"].value_counts().to_string())
    alarms = trials.query("planted == 'none'").groupby(["metering", "network"])["blames_network"]
    print(alarms.agg(["sum", "size"]).to_string())
    rich = summary(faults.query("metering == 'rich'"), ["bad"])
    targets.at_least("share with the right cause first, rich metering", rich["first"].min(), 0.95)
    targets.at_most("median state error over that of one who knew", rich["median_ratio"].max(), 2)
    targets.at_most("share of bad meters blamed on the network", alarms.mean()["rich"].max(), 0.02)
    for network in ("case118", "case1354pegase", LARGE):
        for label, bad in (("clean", 0), ("one bad meter", 1e-9)):
            targets.at_most(
                f"time over trust_network, {network}, {label}", overhead(network, bad), 1.1
            )
    ratios = status_ratios()
    print("one wrong status, time over a clean estimate:", np.round(sorted(ratios), 1))
    targets.at_most("median of those", float(np.median(ratios)), 3)
    targets.exit()
