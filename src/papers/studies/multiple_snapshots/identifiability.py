"""The argument of section 2.5, worked through on the bus that the fewest meters see."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from papers.arrays import Indices, Vector
from papers.lab.claims import Claim
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import System, system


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
    model, rows = pair.grid.model, pair.meters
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
        f"""The {len(rows)} meters that depend on bus {model.network.names[pair.bus]}, in per unit.
        The vector $u$ turns that bus by {np.degrees(pair.shift.sum()):.2f}°, and no other meter
        notices.""",
    )


def commentary(pair: TwinExplanations) -> Prose:
    count = len(pair.meters)
    return Prose(
        f"""The true state needs {count} bad meters to explain these readings. The wrong state needs
        {np.count_nonzero(pair.other_errors)}, so a search for the fewest bad meters cannot return
        the truth. Observability is necessary, but far from enough: let
        {count // 2 + 1} of the {count} meters agree on a wrong voltage, and the wrong state blames
        only the {count - count // 2 - 1} honest ones, although these would determine the bus."""
    )


def claims(run: Run[Settings], pair: TwinExplanations) -> list[Claim]:
    model, settings = pair.grid.model, run.settings
    jacobian = model.jacobian(pair.grid.centre)
    gap = np.abs(jacobian @ pair.shift + pair.other_errors - pair.errors).max()
    within = not pair.other_errors[pair.errors == 0].any()
    # Without the meters that notice the turn, it is in the Jacobian's null space.
    fatal = int(np.count_nonzero((jacobian @ pair.shift).round(9)))
    by_area = _half_are_bad(pair.meters, pair.grid.pools, settings.errors_per_area)
    total = settings.areas * settings.errors_per_area
    anywhere = _half_are_bad(pair.meters, [np.arange(model.m)], total)
    return [
        Claim(
            id="identifiable-needs-observable",
            where="Section 2.5",
            statement="Errors whose removal leaves the system unobservable are not identifiable",
            published="derived",
            measured=exact(int(np.count_nonzero(pair.other_errors))),
            rule=f"another state gives the same readings with errors on some of the same "
            f"{len(pair.meters)} meters (their number is shown)",
            holds=bool(gap < 1e-9 and within and pair.shift.any()),
            depends_on=(),
        ),
        Claim(
            id="few-meters-suffice",
            where="Section 2.5",
            statement="In a power network, losing a few meters can cost the Jacobian its rank",
            published="only few",
            measured=exact(fatal),
            rule="so many meters around one bus do it, and they are at most a tenth of all",
            holds=fatal <= model.m / 10,
            depends_on=("network",),
        ),
        Claim(
            id="areas-help",
            where="Footnote 1",
            statement="Spreading the errors over areas makes them more likely to be identifiable",
            published="can increase the chance",
            measured=exact(round(by_area, 6)),
            rule="the exact chance that half or more of the meters in the table are bad is below "
            f"that with errors placed anywhere, {anywhere:.2g}",
            holds=by_area < anywhere,
            depends_on=("network", "areas", "errors_per_area"),
        ),
    ]


def _half_are_bad(meters: Indices, pools: list[Indices], errors: int) -> float:
    """Return the chance that ``errors`` draws from each pool hit half of ``meters`` or more."""
    from scipy.stats import hypergeom

    hits = [
        hypergeom.pmf(np.arange(errors + 1), len(pool), np.isin(pool, meters).sum(), errors)
        for pool in pools
    ]
    return float(reduce(np.convolve, hits)[(len(meters) + 1) // 2 :].sum())
