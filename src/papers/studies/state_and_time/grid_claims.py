"""The verdicts on the paper's examples with a power grid."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.clocks import cramer_rao, scada_sensor
from papers.clocks.responses import stacked
from papers.clocks.sampling import delayed, frequencies
from papers.lab.claims import Claim, Control, Evidence, all_of, unanimous, with_appeal
from papers.lab.intervals import UNMEASURED, Interval, exact
from papers.lab.run import Run
from papers.studies.pmu_sites import HERTZ, Placement
from papers.studies.state_and_time.claims import GOSSIP, printed_only
from papers.studies.state_and_time.results import (
    AO,
    BOUND,
    CLOSE,
    ON_AVERAGES,
    ON_SUMS,
    SCADA,
    TAYLOR,
    UNIDENTIFIABLE,
    Transient,
    column,
    extreme,
    most_gossip,
    two_digits,
    versus,
)
from papers.studies.state_and_time.settings import Settings
from papers.studies.wording import joined

# The paper's Taylor baseline falls behind from this spread on, in seconds.
PRINTED_SPREAD, PRINTED_BUSES = 1e-3, [8, 13, 16, 17, 21, 26]
FIG7 = ("network", "pmu_buses", "site_count", "site_buses")
FIG8 = (*FIG7, *GOSSIP, "trials", "grid_noise", "fluctuation", "offset_spreads", "tolerance")
FIG9 = (
    *("network", "hybrid_pmu_buses", "grid_noise", "fluctuation", "grid_frame_length", "damping"),
    *("grid_iterations", "factor", "offset_limit", "bins"),
)


def pmu_count(placement: Placement) -> Claim:
    sites, printed = placement.sites(1, placement.many), {"site", "many"} <= placement.printed
    count, voltages = sum(len(np.asarray(p.model)) for p in sites), placement.case.voltages[None]
    least = cramer_rao(sites, voltages, np.zeros(len(sites)), static=True)
    claim = Claim(
        id="pmu-count",
        where="Fig. 8",
        statement="The listed PMUs take 62 phasors, which determine the state and the offsets",
        published="62 phasors",
        measured=exact(count),
        quantity="number of phasors read",
        rule="the count is the printed one, and the Fisher test leaves nothing open",
        holds=count == 62 and not (least.unidentifiable or least.undetermined_states),
        depends_on=FIG7,
    )
    return printed_only(claim, printed)


def spreads(trials: pd.DataFrame) -> list[Claim]:
    def falls_behind(ratios: list[Interval]) -> Evidence:
        return Evidence(extreme(min, ratios), all_of(each.above(CLOSE) for each in ratios))

    levels, ours = trials["spread"].unique(), most_gossip(trials)
    rival = [versus(trials, TAYLOR, AO, spread=spread) for spread in levels]
    efficiency = [versus(trials, ours, BOUND, spread=spread) for spread in levels]
    small = int(np.sum(levels < PRINTED_SPREAD))
    smallest, worst = rival[0] if small else UNMEASURED, extreme(max, efficiency)
    near = [f"{level:g}" for level, r in zip(levels, efficiency, strict=True) if r.below(CLOSE)]
    widest, bound = (column(trials, method, spread=levels[-1]) for method in (ours, BOUND))
    where = f"""It surely holds where the largest offset, in seconds, is
        {", ".join(near) or "none of those tried"}. At the largest spread,
        {np.sum(widest > 100 * bound)} of {len(widest)} runs end over 100 times above the bound.
        Half a cycle of {HERTZ:g} Hz mains is {0.5 / HERTZ:.2g} s"""
    claim = partial(Claim, where="Fig. 8", depends_on=FIG8)
    return [
        claim(
            id="taylor-on-par",
            statement="For small offsets, the Taylor method and the paper's are on a par",
            published="errors on a par",
            measured=smallest,
            quantity="Taylor's mean error over AO's at the smallest offsets",
            rule=f"at the smallest spread, Taylor's error is within a factor of {CLOSE} of AO's",
            holds=smallest.within(1 / CLOSE, CLOSE),
            note="""Both are centralised. With tiny offsets, stopping near the start can beat the
            bound"""
            if small
            else f"This run has no spread below {PRINTED_SPREAD:g} s",
        ),
        claim(
            id="taylor-breaks",
            role="main",
            where="Section VII, Fig. 8",
            statement="""From offsets of a millisecond on, the exact model beats the Taylor
            expansion""",
            published="Taylor is worse from 0.001 s on",
            quantity="least ratio of Taylor's mean error to AO's",
            rule=f"""Taylor's mean error is over {CLOSE} times AO's at every such spread (the least
            is shown)""",
            **falls_behind(rival[small:])._asdict(),
            control=Control.of("the offsets have the smallest spread", falls_behind([smallest])),
            note="We did not have the rival's paper, so the Taylor method is our version of it"
            + f". This run has no spread of {PRINTED_SPREAD:g} s or more" * (small == len(levels)),
        ),
        claim(
            id="near-the-bound",
            statement="The paper's method comes close to the Cramér-Rao bound",
            published="an error close to the bound",
            measured=worst,
            quantity="largest ratio of G-AO's mean error to the bound",
            rule=f"""G-AO's mean error is below {CLOSE} times the bound at every spread (the worst
            is shown). It is undecided if the range of spreads, which the text omits, decides it""",
            holds=unanimous(each.below(CLOSE) for each in efficiency),
            note=where * worst.is_finite,
        ),
    ]


def transient(fit: Transient, s: Settings) -> list[Claim]:
    def low(errors: np.ndarray, statistic: Any = np.median) -> Evidence:
        if not (len(fit.unseen) and s.fluctuation**2):
            return Evidence(UNMEASURED, None)
        share = statistic(errors[fit.unseen]) / s.fluctuation**2
        return Evidence(exact(two_digits(share)), bool(share < 0.5))

    path, is_papers = fit.errors(ON_AVERAGES, "bus"), "few" in fit.placement.printed
    printed, averaged = low(fit.errors(ON_SUMS, "bus")[-1]), low(path[-1])
    clocks = fit.errors(ON_AVERAGES, "clock")[-1, fit.first_scada :]
    offset, lost = two_digits(np.median(clocks)), len(fit.clocks()[UNIDENTIFIABLE])
    claim = partial(Claim, where="Fig. 9", depends_on=FIG9)
    unseen = claim(
        id="unseen-buses",
        statement="The PMUs alone cannot see buses 8, 13, 16, 17, 21 and 26",
        published="6 buses",
        measured=exact(len(fit.unseen)),
        quantity="number of buses that no PMU sees",
        rule="the buses that no PMU reading involves are exactly these",
        holds=fit.numbers(fit.unseen) == PRINTED_BUSES,
        depends_on=("network", "hybrid_pmu_buses"),
        note="We use all nine listed PMUs; the text counts eight, and the one at bus 11 is spare",
    )
    accuracy = claim(
        id="offset-accuracy",
        statement="The offsets are found to a small share of their range",
        published="errors of $10^{-4}$ to $10^{-3}$, relative to the range",
        measured=exact(offset),
        quantity="median of (offset error / range)² over all SCADA units, identifiable or not",
        rule="""the median SCADA unit's squared error, in units of its range, is at most of that
        order: below 0.003""",
        holds=offset < 3e-3,
        note=f"""The damping is added to the sensors' average here. The mean over the units is
        {two_digits(clocks.mean()):g}""",
    )
    return [
        printed_only(unseen, is_papers),
        claim(
            id="transient-recovered",
            role="main",
            where="Abstract, Section VII, Fig. 9",
            statement="Slow SCADA with unknown clocks reveals the swing at buses that no PMU sees",
            published="fairly low errors",
            measured=printed.measured,
            quantity="median squared error there over the swing's variance",
            rule="""with (39) as printed, their median error is under half the variance of the swing
            (the share is shown). It fails only if it also fails with the damping on averages""",
            holds=with_appeal(printed.holds, averaged.holds),
            control=Control.of(
                "the SCADA readings are ignored, and the start is kept", low(path[0])
            ),
            note=f"""That is with the damping on the sum. With it on the average, the ratio is
            {averaged.measured} ({low(path[-1], np.max).measured} at the worst bus). The damping
            needed depends on the noise and the PMUs' offsets, which the paper does not give here"""
            if printed.measured.is_finite
            else "This run has no swing at a bus that no PMU sees",
        ),
        printed_only(accuracy, not s.changed(*FIG9)),
        claim(
            id="every-clock",
            statement="The SCADA offsets are then known, so that the units can be interleaved",
            published="said of the SCADA units as a whole",
            measured=exact(lost),
            quantity="number of SCADA offsets that the readings cannot determine",
            rule="the Fisher test finds every SCADA offset; the number that it cannot is shown",
            holds=lost == 0,
            note=_left_open(fit) * (lost > 0),
        ),
    ]


def _left_open(fit: Transient) -> str:
    buses, found = fit.fisher.undetermined_states, len(fit.clocks()[SCADA])
    names = [str(number) for number in fit.numbers(buses)]
    listed = joined(names if len(names) <= 8 else [*names[:6], f"{len(names) - 6} more"])
    text = f"It finds {f'the other {found}' if found else 'none'}. "
    text += f"It leaves open the voltage at bus{'es' * (len(names) > 1)} {listed}. " * bool(names)
    branches = np.bincount(
        fit.placement.case.network.ends.ravel(), minlength=len(fit.placement.few)
    )
    leaves = {bus for bus in fit.unseen if branches[bus] == 1}
    if not (leaves & set(buses) and fit.scene.sensors[-1].factor == 2):
        return text.strip()
    return f"""{text}A bus with one branch and no PMU in sight is read by just two slow units, which
        leaves nothing spare. Any offset of its own unit then fits equally well with another
        voltage, and only the damping keeps that voltage near the start"""


def filtered_power(run: Run[Settings], placement: Placement) -> Claim:
    """Compare the two sides of eq. (38), for three sizes of the swing."""
    case, s = placement.case, run.settings
    power = stacked([scada_sensor(case.network, range(case.network.n_buses)).response])
    periods, gaps, moves = 2 * s.grid_frame_length + 1, [], []
    swing = placement.voltages(run.rng("filter"), periods, 1.0) - case.voltages
    for size in s.fluctuation * np.array([0.1, 1, 10]):
        state = case.voltages + size * swing
        # Power is quadratic, so twice the rate samples it without aliasing.
        twice = np.stack([state, delayed(state, -0.5, periodic=True)], axis=1)
        readings = power.values(twice.reshape(2 * periods, -1))
        passed = np.abs(frequencies(2 * periods))[:, None] < np.pi / 2
        filtered = np.fft.ifft(np.fft.fft(readings, axis=0) * passed, axis=0)
        gaps.append(np.sqrt(np.mean(np.abs(filtered - readings)[::2] ** 2)))
        moves.append(readings.std(axis=0).mean())
    # The gap goes with the square of the swing, so a tiny swing would pass for no gap.
    measurable, note = s.fluctuation >= 1e-5, "This run's swing is too small to show a gap"
    if measurable:
        share, order = gaps[1] / moves[1], round(np.log10(gaps[2] / gaps[0]) / 2, 2)
        note = f"""At a swing of {s.fluctuation:g} pu the gap is {two_digits(100 * share):g}% of the
            readings' own movement, and it grows with the swing to the power {order:g}"""
        note += ". So the equation serves as an approximation" * bool(share < 0.1)
    return Claim(
        id="filtered-power",
        where="Eq. (38)",
        statement="Low-pass filtering a nonlinear reading leaves its Nyquist samples unchanged",
        published="no change at all",
        measured=exact(two_digits(gaps[1])) if measurable else UNMEASURED,
        quantity="root-mean-square change that the filter makes to a power reading",
        unit="pu",
        rule="the RMS gap over all SCADA readings, in per unit, is below $10^{-9}$",
        holds=bool(gaps[1] < 1e-9),
        depends_on=(),
        note=note,
    )
