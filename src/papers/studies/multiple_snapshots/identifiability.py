"""The argument of section 2.5, worked through on the bus that the fewest meters see."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.arrays import Indices, Mask, Vector
from papers.lab.claims import Claim, unanimous
from papers.lab.exhibits import Table
from papers.lab.intervals import UNMEASURED, Interval, exact, proportion
from papers.studies.multiple_snapshots.claims import IMPROVES, improves, unless
from papers.studies.multiple_snapshots.settings import PLACING
from papers.studies.multiple_snapshots.system import System

PARTITIONS, PLACEMENTS = 20, 20_000
# A large network gets fewer placements, so that they hold no more meters than this.
MOST_METERS_PLACED = 4_000_000
ROUND_OFF = 1e-9


@dataclass(frozen=True)
class TwinExplanations:
    """Two explanations of the same readings, whose states differ by a ``turn`` of one bus."""

    grid: System
    bus: int
    meters: Indices
    turn: float
    effect: Vector
    errors: Vector
    other_errors: Vector


def twins(grid: System, error_size: float, rng: Generator) -> TwinExplanations:
    """Spoil every meter that sees one bus, then turn that bus until one error vanishes."""
    model = grid.model
    bus = int(np.where(model.free, grid.sees.sum(axis=0), np.inf).argmin())
    meters, errors = np.flatnonzero(grid.sees[:, bus]), np.zeros(model.m)
    errors[meters] = error_size * rng.normal(size=len(meters))
    slope = grid.jacobian @ (np.arange(model.n) == model.states_of(np.array([bus]))[0])
    first = np.abs(slope).round(9).argmax()
    turn = errors[first] / slope[first]
    effect, other = (
        np.where(np.abs(each) > ROUND_OFF * abs(errors[first]), each, 0)
        for each in (turn * slope, errors - turn * slope)
    )
    return TwinExplanations(grid, bus, meters, turn, effect, errors, other)


def table(pair: TwinExplanations) -> Table:
    model, rows, count = pair.grid.model, pair.meters, len(pair.meters)
    data = {
        "Meter": np.array(model.meters.labels(model.network))[rows],
        "True error $e$": pair.errors[rows].round(4),
        "Effect of the turn $Hu$": pair.effect[rows].round(4),
        "Other error $e - Hu$": pair.other_errors[rows].round(4),
    }
    return Table(
        "identifiability",
        pd.DataFrame(data),
        f"""The {count} meters that depend on bus {model.network.names[pair.bus]}, in per unit.
        The vector $u$ turns that bus by {np.degrees(pair.turn):.2g}°, and no other meter
        notices.""",
        shows=f"""The true state needs {count} bad meters to explain these readings and the wrong
        state {np.count_nonzero(pair.other_errors)}, so a search for the fewest cannot return the
        truth. Even {count // 2 + 1} meters that agree on a wrong voltage are too many: the wrong
        state then blames only the {count - count // 2 - 1} honest ones.""",
    )


def claims(pair: TwinExplanations) -> list[Claim]:
    gap = np.abs(pair.effect + pair.other_errors - pair.errors).max() / np.abs(pair.errors).max()
    within = not pair.other_errors[pair.errors == 0].any()
    # Without the meters that notice the turn, it is in the Jacobian's null space.
    fatal = int(np.count_nonzero(pair.effect))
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
            holds=bool(gap < 2 * ROUND_OFF and within and pair.turn),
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
            holds=fatal <= pair.grid.model.m / 10,
            depends_on=("network", "voltage_meters"),
        ),
    ]


def not_outvoted(grid: System, pools: list[Indices], errors: int, rng: Generator) -> Mask:
    """Draw ``errors`` bad meters from each pool, many times, and say when they are not outvoted."""
    count = min(PLACEMENTS, MOST_METERS_PLACED // grid.model.m)
    bad = np.zeros((count, grid.model.m), bool)
    for pool in pools:
        chosen = rng.random((count, len(pool))).argpartition(errors - 1, axis=1)[:, :errors]
        np.put_along_axis(bad, pool[chosen], True, axis=1)
    return ~grid.outvoted(bad)


def placements(grid: System, rng: Generator) -> list[Interval]:
    """Return the chance that errors are not outvoted: anywhere, in our areas, and in others."""
    errors, areas = grid.errors_per_area, len(grid.areas)
    anywhere = not_outvoted(grid, [np.flatnonzero(grid.powers)], areas * errors, rng)
    partitions = grid.pools, *_other_partitions(grid, rng)
    in_areas = (not_outvoted(grid, pools, errors, rng) for pools in partitions)
    return [proportion(each) for each in (anywhere, *in_areas)]


def areas_help(chances: list[Interval], areas: int) -> Claim:
    anywhere, *in_areas = chances
    ratios = [_over(chance, anywhere) for chance in in_areas]
    values = [ratio.value for ratio in ratios]
    claim = Claim(
        id="areas-help",
        where="Footnote 1",
        statement="Spreading the errors over areas makes them more likely to be identifiable",
        published="it can raise the chance of identifiable errors",
        measured=ratios[0],
        quantity="chance that the bad meters are not outvoted, with areas over without",
        rule=f"""the chance that the bad meters are not outvoted, over that with errors placed
        anywhere, {IMPROVES} for our areas (shown) and for {len(ratios) - 1} random ones, grown
        along the branches. It is undecided if the partition, which the paper does not give, decides
        it""",
        holds=unanimous(improves(ratio).holds for ratio in ratios),
        depends_on=PLACING,
        note=f"""Placed anywhere, the chance is {anywhere:.0%}. The partitions give ratios from
        {min(values):.2f} to {max(values):.2f}""",
    )
    claim = unless(anywhere.value == 0, "Placed anywhere, the errors were always outvoted", claim)
    return unless(areas == 1, "With one area, the errors are placed anywhere", claim)


def _other_partitions(grid: System, rng: Generator) -> list[list[Indices]]:
    """Grow areas from random buses, each in turn taking a free neighbour, and list their meters."""
    net, count, partitions = grid.model.network, len(grid.areas), []
    pairs = np.vstack([net.ends, net.ends[:, ::-1]])
    for _ in range(PARTITIONS):
        area = np.full(net.n_buses, -1)
        area[rng.choice(net.n_buses, count, replace=False)] = range(count)
        for bus in net.references:  # No area can grow into an island where none begins.
            if (area[net.island == net.island[bus]] < 0).all():
                area[bus] = rng.integers(count)
        while (area < 0).any():
            for number in range(count):
                free = pairs[(area[pairs[:, 0]] == number) & (area[pairs[:, 1]] < 0), 1]
                area[rng.permutation(free)[:1]] = number
        partitions.append([grid.meters_at(np.flatnonzero(area == each)) for each in range(count)])
    return [pools for pools in partitions if min(map(len, pools)) >= grid.errors_per_area]


def _over(top: Interval, bottom: Interval) -> Interval:
    if bottom.value == 0:
        return UNMEASURED
    return Interval(top.value / bottom.value, top.low / bottom.high, top.high / bottom.low)
