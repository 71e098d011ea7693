"""Time of each method of the comparison, and of pandapower's, on the same readings."""

import numpy as np
from timing import Targets, in_turns

from papers.estimators.methods import METHODS
from papers.studies.comparison.contest import solve
from papers.studies.comparison.peer import PEER, remove_bad_data
from papers.studies.comparison.scenarios import contest_grid, draw

NETWORKS = ("case14", "case_ieee30", "case118")
DRAWS = 5


def milliseconds(network):
    """Return each method's time for one snapshot with rich metering and 5% gross errors."""
    metered = contest_grid(network, "rich")
    draws = [draw(metered, "random", 0.05, np.random.default_rng(seed)) for seed in range(DRAWS)]
    calls = [lambda m=method: [solve(m, metered, d) for d in draws] for method in METHODS]
    seconds = dict(zip(METHODS, [t.median / DRAWS for t in in_turns(calls, 10)], strict=True))
    seconds[PEER] = in_turns([lambda: remove_bad_data(metered, draws[0].y[:, 0])], 3)[0].median
    return {method: 1e3 * time for method, time in seconds.items()}


def main():
    times = {network: milliseconds(network) for network in NETWORKS}
    print(f"| ms | {' | '.join(NETWORKS)} |\n|{' --- |' * (len(NETWORKS) + 1)}")
    for method in [*METHODS, PEER]:
        print(f"| {method} | {' | '.join(f'{each[method]:.1f}' for each in times.values())} |")
    targets = Targets()
    for network, each in times.items():
        targets.at_least(f"pandapower over robust on {network}", each[PEER] / each["robust"], 1)
    targets.exit()


if __name__ == "__main__":
    main()
