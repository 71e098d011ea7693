"""Meter sets for Table II, whose own the paper does not give."""

from functools import cache

import numpy as np
import pandas as pd

from papers.arrays import Mask
from papers.estimators.residuals import analyse
from papers.grid import full_metering, load_case
from papers.lab.claims import Claim
from papers.lab.exhibits import Table
from papers.lab.intervals import exact
from papers.studies.composed_error import printed
from papers.studies.composed_error.metered_system import MeteredSystem, one_end_metering
from papers.studies.composed_error.settings import DEFAULTS, Settings

METER_SETS = ("fitted", "one end", "full")
LEAST_GAIN = 1e-4


def metered_system(settings: Settings, meter_set: str = "fitted") -> MeteredSystem:
    case = load_case("case14")
    meters = full_metering(case.network)
    if meter_set != "full":
        meters = meters[_fitted() if meter_set == "fitted" else _one_end()]
    return MeteredSystem.of(case.network, meters, case.voltages, settings)


def _one_end() -> Mask:
    """One end of each branch: the one that Table II names, or else the from end."""
    full = metered_system(DEFAULTS, "full")
    network, named = full.model.network, {label[1:] for label in printed.table2()["reading"]}
    wanted = set()
    for label in one_end_metering(network).labels(network):
        far_end = "-".join(reversed(label[1:].split("-")))
        wanted.add(label[0] + far_end if far_end in named else label)
    return np.array([label in wanted for label in full.labels])


@cache
def _fitted() -> Mask:
    """Add or drop the meter that brings the indices nearest to Table II's, while one does."""
    full, table = metered_system(DEFAULTS, "full"), printed.table2()
    H, rows = full.model.jacobian(full.x), [full.labels.index(name) for name in table["reading"]]
    target = table["ii"].to_numpy()

    def misfit(chosen: Mask) -> float:
        design = analyse(H, np.zeros(len(chosen)), np.where(chosen, full.sigma, np.inf))
        usable = chosen[rows].all() and design.factor.observable and not design.critical.any()
        # Rounding leaves the choice among equivalent meters to their order.
        return round(np.sum((design.innovation[rows] - target) ** 2), 6) if usable else np.inf

    chosen = _one_end()
    while True:
        best = min(chosen ^ np.eye(len(chosen), dtype=bool), key=misfit)
        if misfit(best) > misfit(chosen) - LEAST_GAIN:
            return chosen
        chosen = best


def indices() -> pd.DataFrame:
    """Return the innovation indices of Table II's readings under each meter set."""
    table = printed.table2()
    systems = {name: metered_system(DEFAULTS, name) for name in METER_SETS}
    systems["one end, equal weights"] = systems["one end"].under("constant")
    columns = {
        name: each.design.innovation[[each.labels.index(label) for label in table["reading"]]]
        for name, each in systems.items()
    }
    return pd.DataFrame({"Reading": table["reading"], "published": table["ii"], **columns})


def _misses(found: pd.DataFrame) -> pd.Series:
    """Return by how much each meter set misses a printed index, at most."""
    return found.drop(columns=["Reading", "published"]).sub(found["published"], axis=0).abs().max()


def indices_table(found: pd.DataFrame) -> Table:
    sizes = ", ".join(
        f"*{name}* has {metered_system(DEFAULTS, name).model.m}" for name in METER_SETS
    )
    miss = _misses(found)
    return Table(
        "innovation_indices",
        found.round(dict.fromkeys(miss.index, 2)),
        f"""Innovation indices on IEEE 14 under three meter sets ({sizes} readings), with
        percentage weights except in the last column. They are those of faultless readings; in
        Table 2 the error has changed the weights, and with them the indices.""",
        shows=f"""The fitted set misses a printed index by at most {miss["fitted"]:.2f}, and the set
        with one end of each branch by {miss["one end"]:.2f}.""",
    )


def claims(found: pd.DataFrame) -> list[Claim]:
    miss = _misses(found)
    likeness = found[miss.index].corrwith(found["published"])
    return [
        Claim(
            id="table2_indices",
            where="Table II",
            statement="The ten readings of IEEE 14 have the printed innovation indices",
            published="indices from 0.175 to 1.683",
            quantity="largest miss of an innovation index, before any fitting",
            measured=exact(round(miss["one end"], 2)),
            rule="""with the meters that the table names and one end of each other branch, no index
            is missed by more than 0.1. It is undecided if only a meter set fitted to them does
            it""",
            holds=bool(miss["one end"] <= 0.1) or (None if miss["fitted"] <= 0.1 else False),
            depends_on=(),
            note=f"The fitted set misses by {miss['fitted']:.2f}, but it had every meter to choose "
            "from. Before any fitting, the printed indices correlate with ours at "
            f"{likeness['one end']:.2f} under percentage weights and at "
            f"{likeness['one end, equal weights']:.2f} under equal weights",
        )
    ]
