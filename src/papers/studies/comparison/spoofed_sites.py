"""Wrong clocks and bad readings at the same PMU sites: the book's own extension."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Mask, Vector
from papers.clocks import Sensor, UnidentifiableWarning, robust_static_fit
from papers.clocks.descent import Stopping
from papers.clocks.joint import TurnedPhasors
from papers.clocks.phasors import Sites
from papers.clocks.responses import as_real
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet
from papers.errors import UnobservableError
from papers.estimators.observability import removable
from papers.estimators.robust import robust
from papers.estimators.wls import refit
from papers.lab import style
from papers.lab.claims import Claim, Control, all_of
from papers.lab.doing_nothing import DoingNothing
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import Interval, median, ratio_of_medians, summarise
from papers.lab.run import Run
from papers.quiet import ignoring
from papers.studies import pmu_sites
from papers.studies.comparison.settings import Settings
from papers.studies.networks import title

# The metering, the share of bad phasors, and the largest offset.
Point = tuple[str, float, float]

SIGMA, FLUCTUATION = 0.01, 0.01
# Under wrong clocks the robust fit finds suspects everywhere and is slow, so it gets fewer trials.
# The point that the target is about gets more: a ratio of medians settles slowly.
TRIALS, ROBUST_TRIALS, TARGET_TRIALS = 40, 12, 200
ROBUST, CLOCKS, JOINT, ORACLE = "robust alone", "offsets alone", "joint", "oracle"
LOOKS = {ROBUST: "robust", CLOCKS: "ao", JOINT: "joint", ORACLE: "oracle"}
RICH, THIN = "every bus", "some buses"
QUICK = CLOCKS, JOINT, ORACLE
DEPENDS_ON = ("trials", "rho", "smallest_error", "largest_error", "pmu_network", "pmu_offsets")


class Metering:
    """The sites' sensors, with each method's model of them."""

    def __init__(self, sensors: list[Sensor]) -> None:
        self.fleet = Fleet(sensors)
        self.sites, self.model = Sites(self.fleet), TurnedPhasors(self.fleet)
        self.trusting = TurnedPhasors(Fleet(replace(s, offset_range=(0, 0)) for s in sensors))

    def robust_alone(self, readings: Complex) -> Complex:
        model, start = (
            self.trusting,
            np.linalg.lstsq(self.sites.matrix, readings)[0].astype(complex),
        )
        return model.unpacked(robust(model, as_real(readings), model.sigma, as_real(start)).x)[0]

    def offsets_alone(self, readings: Complex) -> Complex:
        column = readings[:, None]
        fit = self.sites.descend(column, self.sites.relaxed_offsets(column), Stopping(1e-9))
        return fit.states[0, 0]

    def joint(self, readings: Complex) -> Complex:
        parts = zip(self.fleet.sensors, self.fleet.split(readings), strict=True)
        # The state is scored whether or not the fit vouches for it.
        with ignoring(UnidentifiableWarning):
            return robust_static_fit([replace(s, samples=z[None]) for s, z in parts]).state[0]

    def oracle(self, readings: Complex, state: Complex, offsets: Vector, bad: Mask) -> Complex:
        """Fit state and offsets without the bad readings, as far as the rest can spare them."""
        model, start = self.model, self.model.packed(state, offsets)
        known = removable(model.jacobian(start), model.sigma, np.flatnonzero(np.tile(bad, 2)))
        return model.unpacked(refit(model, as_real(readings), model.sigma, start, known).x)[0]


def target(settings: Settings) -> Point:
    """Return the point that has both faults, which the claims are about."""
    return RICH, settings.rho, max(settings.pmu_offsets)


def trial(
    placement: pmu_sites.Placement,
    meterings: dict[str, Metering],
    error_size: tuple[float, float],
    tried: Sequence[Point],
    names: Sequence[str],
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    state, seed, rows = placement.voltages(rng, 1, FLUCTUATION)[0], rng.integers(2**32), []
    for name, share, spread in tried:
        metering, same = meterings[name], np.random.default_rng(seed)
        fleet, count = metering.fleet, len(metering.fleet.owner)
        offsets = spread * np.r_[0, same.uniform(-1, 1, fleet.size - 1)]
        bad = same.permutation(count) < round(share * count)
        sizes = same.uniform(*error_size, count)
        errors = complex_normal(same, count) + bad * sizes * np.exp(2j * np.pi * same.random(count))
        turns = np.exp(-1j * fleet.carriers * offsets)[fleet.owner]
        readings = turns * (metering.sites.matrix @ state) + SIGMA * errors
        methods: dict[str, Callable[[Complex], Complex]] = {
            ROBUST: metering.robust_alone,
            CLOCKS: metering.offsets_alone,
            JOINT: metering.joint,
            ORACLE: partial(metering.oracle, state=state, offsets=offsets, bad=bad),
        }
        for method in names:
            try:
                error = np.mean(np.abs(methods[method](readings) - state) ** 2)
            except UnobservableError:
                error = np.inf
            rows.append(
                {"pmus": name, "share": share, "spread": spread, "method": method, "error": error}
            )
    return [row | {"doing_nothing": np.mean(np.abs(state - 1) ** 2)} for row in rows]


def both_faults(run: Run[Settings]) -> pd.DataFrame:
    point = [target(run.settings)]
    return _simulated(run, (point, QUICK, TARGET_TRIALS), (point, [ROBUST], ROBUST_TRIALS))


def other_points(run: Run[Settings]) -> pd.DataFrame:
    """Change the share, the offsets or the PMUs of the target, one at a time."""
    settings = run.settings
    _, rho, largest = target(settings)
    shares = [(RICH, share, largest) for share in sorted(set(settings.pmu_rates) - {rho})]
    spreads = [(RICH, rho, spread) for spread in sorted(set(settings.pmu_offsets) - {largest})]
    points = [*shares, *spreads, (THIN, rho, largest)]
    return _simulated(run, (points, QUICK, TRIALS), (spreads, [ROBUST], ROBUST_TRIALS))


def _simulated(run: Run[Settings], *plans: tuple[list[Point], Sequence[str], int]) -> pd.DataFrame:
    settings = run.settings
    placement = pmu_sites.place(settings.pmu_network)
    equipped = {RICH: np.ones_like(placement.many), THIN: placement.many}
    used = {pmus for points, *_ in plans for pmus, *_ in points}
    meterings = {pmus: Metering(placement.sites(SIGMA, equipped[pmus])) for pmus in used}
    draws = partial(trial, placement, meterings, (settings.smallest_error, settings.largest_error))
    # One name gives all runs the same draws.
    parts = [run.simulate("spoofed", partial(draws, *plan), n) for *plan, n in plans if plan[0]]
    return pd.concat(parts, ignore_index=True)


def figure(settings: Settings, trials: pd.DataFrame) -> Figure:
    (_, rho, largest), placement = target(settings), pmu_sites.place(settings.pmu_network)
    point = ["pmus", "share", "spread", "method"]
    flat = DoingNothing("the flat start", trials["doing_nothing"].median())
    # The target comes last of the points that all methods try, and first of the robust fit's.
    shared = (trials[point[:3]] == target(settings)).all(axis=1)
    trials = trials.iloc[
        np.argsort(np.where(trials["method"] == ROBUST, 3 - shared, shared), kind="stable")
    ]
    data = summarise(trials, point, error=("error", median))
    errors = trials.groupby(point, sort=False)["error"]
    data = data.join(pd.DataFrame(flat.columns(each) for _, each in errors))
    data["pmus"] = data["pmus"].replace(THIN, f"{placement.many.sum()} buses")
    rich = data[data["pmus"] == RICH]
    drawing, (left, right) = style.panels(1, 2, height=3.9, sharey=True)
    for method, key in LOOKS.items():
        mine = rich[rich["method"] == method]
        look = style.look(key) | {"label": method, "markersize": 8 if method == JOINT else 5}
        style.curve(
            left, mine[mine["spread"] == largest].sort_values("share"), "share", "error", **look
        )
        style.curve(
            right, mine[mine["share"] == rho].sort_values("spread"), "spread", "error", **look
        )
    flat.draw(left)
    flat.draw(right)
    left.set(xlabel="share of bad phasors", ylabel="squared voltage error (pu²)", yscale="log")
    left.set_title(f"Offsets up to {1e3 * largest:g} ms")
    right.set(xlabel="largest offset (s)", xscale="log", title=f"{100 * rho:g}% bad phasors")
    style.legend_below(drawing, 3)
    counts = trials[trials["pmus"] == RICH].groupby(["method", "share", "spread"]).size()
    caption = f"""Voltage error on {title(settings.pmu_network)} with a PMU at every bus and
        {len(set(placement.site))} clocks: medians with 95% bands, of {counts[JOINT].min()}
        snapshots, and of {counts[JOINT].max()} at the point that both panels share. The robust fit
        alone ran on {counts[ROBUST].max()}, at one share. The oracle knows which readings are bad,
        but must find the offsets. {flat.remark(trials.loc[trials["pmus"] == RICH, "error"])}"""
    alt = (
        "Voltage error against the share of bad phasors and against offset size, for four methods."
    )
    both = _errors(settings, trials, RICH)
    joint, timed, alone = (_against_oracle(both, each).short for each in (JOINT, CLOCKS, ROBUST))
    worst = rich[rich["spread"] == largest].pivot(index="share", columns="method", values="error")
    last = worst.iloc[-1]
    shows = f"""Where the panels meet, the median error is {timed} times the oracle's if only the
        offsets are fitted, {alone} times for the robust fit alone, and {joint} times for the joint
        fit."""
    if last.name != rho and last[JOINT].is_finite and last[ORACLE].is_finite:
        shows += f""" At {100 * last.name:g}% bad phasors, the joint fit's is
            {last[JOINT].value / last[ORACLE].value:.1f} times the oracle's."""
    return Figure("spoofed_sites", drawing, data, caption, alt, shows=shows)


def _errors(settings: Settings, trials: pd.DataFrame, pmus: str) -> pd.DataFrame:
    """Return the errors with both faults present, with a column for each method."""
    point = pmus, *target(settings)[1:]
    chosen = trials[(trials[["pmus", "share", "spread"]] == point).all(axis=1)]
    return chosen.pivot(index="trial", columns="method", values="error")


def _against_oracle(errors: pd.DataFrame, method: str) -> Interval:
    tried = errors[errors[method].notna()]
    return ratio_of_medians(tried[method], tried[ORACLE])


def commentary(settings: Settings, trials: pd.DataFrame) -> Prose:
    rich, thin = (_errors(settings, trials, pmus) for pmus in (RICH, THIN))
    misses = [int((errors[JOINT] > 10 * errors[ORACLE]).sum()) for errors in (rich, thin)]
    placement = pmu_sites.place(settings.pmu_network)
    matrix = Metering(placement.sites(SIGMA, placement.many)).sites.matrix
    weak = (
        "There, some buses are seen by one or two phasors, so an error in those cannot be placed."
    )
    return Prose(f"""With both faults, the joint fit is over ten times worse than the oracle in
        {misses[0]} of {len(rich)} snapshots. With PMUs at only the {placement.many.sum()} buses
        that the clock chapter picks, that happens in {misses[1]} of {len(thin)}. Its median error
        is then {_against_oracle(thin, JOINT)} times the oracle's.
        {weak if (matrix != 0).sum(axis=0).min() <= 2 else ""}""")


def claims(settings: Settings, trials: pd.DataFrame) -> list[Claim]:
    errors = _errors(settings, trials, RICH)
    joint, alone, timed = (_against_oracle(errors, method) for method in (JOINT, ROBUST, CLOCKS))
    claim = partial(Claim, where="This book", depends_on=DEPENDS_ON)
    return [
        claim(
            id="joint-near-oracle",
            role="main",
            statement="One fit can remove bad phasors and wrong clocks together",
            published="a ratio below 1.5",
            measured=joint,
            quantity="median squared error over the oracle's",
            rule="with a PMU at every bus, its median squared error is below 1.5 times the "
            "oracle's",
            holds=joint.below(1.5),
            control=Control(
                what="the offsets alone are fitted", holds=timed.below(1.5), measured=timed
            ),
            note="This estimator is the book's own extension; none of the five papers has it",
        ),
        claim(
            id="each-alone-fails",
            statement="With both faults, the robust fit and the offset fit each fail alone",
            published="both ratios above 5",
            quantity="median squared error of the better one over the oracle's",
            measured=min(alone, timed, key=lambda ratio: ratio.value),
            rule="each median squared error is over five times the oracle's; the smaller is shown",
            holds=all_of([alone.above(5), timed.above(5)]),
            control=Control(
                what="the joint fit takes their place", holds=joint.above(5), measured=joint
            ),
            note=f"The robust fit has {alone.short} times that error, and the offset fit "
            f"{timed.short}",
        ),
    ]
