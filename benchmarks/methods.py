"""Time of each method of the comparison, and the time and error of pandapower's estimators."""

from timing import Targets

import papers
from papers.studies.comparison.contest import CONTESTANTS
from papers.studies.comparison.peer import COUNTERPARTS

NETWORKS = ("case14", "case_ieee30", "case118")


def main():
    timed = papers.compare([*CONTESTANTS, *COUNTERPARTS], NETWORKS, "random", 5, jobs=1).table
    times = 1e3 * timed.pivot_table("seconds", "method", "network", sort=False)
    print(times.to_string(float_format="{:.1f}".format))
    methods = [*COUNTERPARTS, *COUNTERPARTS.values(), "robust"]
    result = papers.compare(methods, "case_ieee30", "random", 60)
    print(result)
    print(result.against("robust").filter(regex="method|paired").round(2).to_string(index=False))
    targets = Targets()
    for network, each in times.items():
        ratio = each["pandapower"] / each["robust"]
        targets.at_least(f"pandapower over robust on {network}", ratio, 1)
    targets.exit()


if __name__ == "__main__":
    main()
