"""The argument of section 2.5, worked through on the bus that the fewest meters see."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.arrays import Indices, Mask, Vector
from papers.lab.claims import Claim, unanimous
from papers.lab.exhibits import Table
from papers.lab.intervals import Interval, exact, proportion
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import IMPROVES, MARGIN
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import System, system

PARTITIONS, PLACEMENTS = 20, 20_000


@dataclass(frozen=True)
class TwinExplanations:
    """Two explanations of the same readings; ``shift`` is the difference of their states."""

    grid: System
    bus: int
    meters: Indices
    errors: Vector
    shift: Vector
    other_errors: Vector


def twins(run: Run[Settings]) -> TwinExplanations:
    """Spoil every meter that sees one bus, then turn that bus until one error vanishes."""
    grid = system(run.settings)
    model, seen_by = grid.model, grid.sees.sum(axis=0).astype(float)
    seen_by[model.network.references] = np.inf
    bus = int(seen_by.argmin())
    meters, jacobian = np.flatnonzero(grid.sees[:, bus]), model.jacobian(grid.centre)
    errors = np.zeros(model.m)
    errors[meters] = run.settings.error_size * run.rng("twins").normal(size=len(meters))
    shift = np.zeros(model.n)
    shift[bus - np.count_nonzero(model.network.references < bus)] = 1
    effect = jacobian @ shift
    first = np.abs(effect).round(9).argmax()
    shift *= errors[first] / effect[first]
    return TwinExplanations(grid, bus, meters, errors, shift, (errors - jacobian @ shift).round(12))


def table(pair: TwinExplanations) -> Table:
    model, rows, count = pair.grid.model, pair.meters, len(pair.meters)
    effect = model.jacobian(pair.grid.centre) @ pair.shift
    data = {
        "Meter": np.array(model.meters.labels(model.network))[rows],
        "True error $e$": pair.errors[rows].round(4),
        "Effect of the turn $Hu$": effect[rows].round(4),
        "Other error $e - Hu$": pair.other_errors[rows].round(4),
    }
    return Table(
        "identifiability",
        pd.DataFrame(data),
        f"""The {count} meters that depend on bus {model.network.names[pair.bus]}, in per unit.
        The vector $u$ turns that bus by {np.degrees(pair.shift.sum()):.2f}°, and no other meter
        notices.""",
        shows=f"""The true state needs {count} bad meters to explain these readings and the wrong
        state {np.count_nonzero(pair.other_errors)}, so a search for the fewest cannot return the
        truth. Even {count // 2 + 1} meters that agree on a wrong voltage are too many: the wrong
        state then blames only the {count - count // 2 - 1} honest ones.""",
    )


def claims(run: Run[Settings], pair: TwinExplanations) -> list[Claim]:
    model = pair.grid.model
    jacobian = model.jacobian(pair.grid.centre)
    gap = np.abs(jacobian @ pair.shift + pair.other_errors - pair.errors).max()
    within = not pair.other_errors[pair.errors == 0].any()
    # Without the meters that notice the turn, it is in the Jacobian's null space.
    fatal = int(np.count_nonzero((jacobian @ pair.shift).round(9)))
    return [
        Claim(
            id="identifiable-needs-observable",
            where="Section 2.5",
            statement="Errors whose removal leaves the system unobservable are not identifiable",
            published="another state explains the readings with no more bad meters",
            measured=exact(int(np.count_nonzero(pair.other_errors))),
            quantity=f"meters that another state blames, of the {len(pair.meters)} bad ones",
            rule=f"another state gives the same readings with errors on some of the same "
            f"{len(pair.meters)} meters (their number is shown)",
            holds=bool(gap < 1e-9 and within and pair.shift.any()),
            depends_on=(),
        ),
        Claim(
            id="few-meters-suffice",
            where="Section 2.5",
            statement="In a power network, losing a few meters can cost the Jacobian its rank",
            published="a few meters are enough",
            measured=exact(fatal),
            quantity="number of meters whose loss leaves one bus's angle undetermined",
            rule="so many meters around one bus do it, and they are at most a tenth of all",
            holds=fatal <= model.m / 10,
            depends_on=("network",),
        ),
        _areas_claim(run, pair.grid),
    ]


def not_outvoted(grid: System, pools: list[Indices], errors: int, rng: Generator) -> Mask:
    """Draw ``errors`` bad meters from each pool, many times, and say when they are not outvoted."""
    bad = np.zeros((PLACEMENTS, grid.model.m), bool)
    for pool in pools:
        chosen = rng.random((PLACEMENTS, len(pool))).argpartition(errors - 1, axis=1)[:, :errors]
        np.put_along_axis(bad, pool[chosen], True, axis=1)
    return ~grid.outvoted(bad)


def _areas_claim(run: Run[Settings], grid: System) -> Claim:
    s, rng = run.settings, run.rng("areas")
    everywhere = [np.arange(grid.model.m)]
    anywhere = proportion(not_outvoted(grid, everywhere, s.areas * s.errors_per_area, rng))
    ratios = [
        _over(proportion(not_outvoted(grid, pools, s.errors_per_area, rng)), anywhere)
        for pools in (grid.pools, *_other_partitions(grid, rng))
    ]
    values = [ratio.value for ratio in ratios]
    return Claim(
        id="areas-help",
        where="Footnote 1",
        statement="Spreading the errors over areas makes them more likely to be identifiable",
        published="it can raise the chance of identifiable errors",
        measured=ratios[0],
        quantity="chance that the bad meters are not outvoted, with areas over without",
        rule=f"""the chance that the bad meters are not outvoted, over that with errors placed
        anywhere, {IMPROVES} for our areas (shown) and for {len(ratios) - 1} random connected ones.
        It is undecided if the partition, which the paper does not give, decides it""",
        holds=unanimous(ratio.below(1 - MARGIN) for ratio in ratios),
        depends_on=("network", "areas", "errors_per_area"),
        note=f"""Placed anywhere, the chance is {anywhere.value:.0%}. The partitions give ratios
        from {min(values):.2f} to {max(values):.2f}""",
    )


def _other_partitions(grid: System, rng: Generator) -> list[list[Indices]]:
    """Grow areas from random buses, each in turn taking a free neighbour, and list their meters."""
    net, s = grid.model.network, grid.settings
    sites, partitions = grid.model.meters.buses(net), []
    pairs = np.vstack([net.ends, net.ends[:, ::-1]])
    for _ in range(PARTITIONS):
        area = np.full(net.n_buses, -1)
        area[rng.choice(net.n_buses, s.areas, replace=False)] = range(s.areas)
        while (area < 0).any():
            for number in range(s.areas):
                free = pairs[(area[pairs[:, 0]] == number) & (area[pairs[:, 1]] < 0), 1]
                area[rng.permutation(free)[:1]] = number
        partitions.append([np.flatnonzero(area[sites] == number) for number in range(s.areas)])
    return [pools for pools in partitions if min(map(len, pools)) >= s.errors_per_area]


def _over(top: Interval, bottom: Interval) -> Interval:
    least = 1 / PLACEMENTS
    ends = zip((top.value, top.low, top.high), (bottom.value, bottom.high, bottom.low), strict=True)
    return Interval(*(above / max(below, least) for above, below in ends))
