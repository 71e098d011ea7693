"""The paper's identities, ranks and counts, checked by direct computation."""

from functools import partial

import numpy as np
from scipy.linalg import subspace_angles

from papers.arrays import Vector
from papers.clocks import Sensor, cramer_rao, pair_rank, rank_counts, sample
from papers.clocks.identifiability import equations
from papers.clocks.sampling import delayed
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Aliasing, Frame, energy
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.intervals import UNMEASURED, exact
from papers.lab.run import Run
from papers.studies.state_and_time.results import plural
from papers.studies.state_and_time.scenes import Bench
from papers.studies.state_and_time.settings import Settings

CYCLES = 16
# Section VI-C: sensors of each kind, readings and buses of each, and the PMUs' streams.
PMUS, SCADAS, BUSES, READINGS, TOUCHED, PMU_STREAMS = 1000, 10_000, 10_000, 3, 5, 20


def mismatch(
    sensors: list[Sensor], state: np.ndarray, offsets: np.ndarray, periodic: bool
) -> float:
    """Return the share of the spectra's energy that eq. (21) misses, without noise or window."""
    frame = Frame(Fleet(sample(sensors, state, offsets, periodic=periodic)))
    predicted = frame.design(offsets) @ frame.spectrum(state)
    return energy(frame.aligned(offsets) - predicted) / frame.energy


def expected_mismatch(settings: Settings, length: int) -> float:
    """Return the mean mismatch of a white signal: it is the sum over unit pulses."""
    pulses = np.eye(settings.factor * length)
    shifts = settings.offset_limit * (np.arange(4) + 0.5) / 4
    return float(np.mean([_pulse_mismatch(pulses, settings.factor, shift) for shift in shifts]))


def _pulse_mismatch(pulses: np.ndarray, factor: int, shift: float) -> float:
    finite, endless = (delayed(pulses, shift, periodic)[::factor] for periodic in (False, True))
    return energy(finite - endless) / energy(finite)


def model_claims(run: Run[Settings], bench: Bench) -> list[Claim]:
    settings = run.settings
    scene = bench.draw(run.rng("aliasing"), CYCLES, factors=settings.mixed_factors)
    missed = np.sqrt(mismatch(scene.sensors, scene.state, scene.offsets, periodic=True))
    lengths = np.array(settings.frame_lengths)
    errors, plain = [expected_mismatch(settings, length) for length in lengths], UNMEASURED
    if len(lengths) > 1 and min(errors) > 1e-20:  # Anything less is round-off.
        plain = exact(round(np.polyfit(np.log(lengths), np.log(errors), 1)[0], 2))
    return [
        Claim(
            id="aliasing-model",
            where="Eqs. (5) to (12)",
            statement="A sensor's spectrum is a known mix of the state's aliases",
            published="exact for periodic signals",
            measured=exact(missed),
            quantity="relative gap between the simulated spectra and the formula",
            rule="for the sensors of `mixed_factors`, the relative mismatch is below $10^{-9}$",
            holds=bool(missed < 1e-9),
            depends_on=(),
        ),
        Claim(
            id="dft-error",
            where="Eq. (21)",
            statement="For other signals, the error of that model decays as $1/L$",
            published="slope −1",
            measured=plain,
            quantity="log-log slope of the formula's squared mismatch against $L$",
            rule="the log-log slope of a white signal's expected squared mismatch is within 15% "
            "of −1",
            holds=plain.within(-1.15, -0.85),
            depends_on=("frame_lengths", "factor", "offset_limit"),
        ),
    ]


def _has_two_explanations(sensors: list[Sensor], offsets: Vector, others: Vector) -> bool:
    """Say whether the samples that the two sets of offsets can produce have a vector in common."""
    # Waves at the aliases of one bin. The bin at zero holds a constant, which no clock can change.
    times = np.arange(CYCLES * sensors[0].factor)
    waves = np.exp(2j * np.pi * np.outer(times, times[1::CYCLES]) / len(times))

    def samples(shifts: Vector) -> np.ndarray:
        blocks = zip(sensors, shifts, Fleet(sensors).matrices(), strict=True)
        return np.vstack([np.kron(delayed(waves, b, True)[:: s.factor], H) for s, b, H in blocks])

    return bool(subspace_angles(samples(offsets), samples(others)).min() < 1e-7)


class Ranks:
    """One Gaussian system, under the paper's rank test and under the Fisher test."""

    def __init__(self, run: Run[Settings], bench: Bench) -> None:
        self.readings, self.states = run.settings.readings, run.settings.states
        scene = bench.draw(rng := run.rng("ranks"), CYCLES, periodic=True)
        sensors, offsets = scene.sensors, scene.offsets
        self.counts = rank_counts(sensors)
        drawn = np.r_[0, rng.uniform(-0.5, 0.5, len(offsets) - 1)]
        rivals = {n: np.r_[offsets[:-n], drawn[-n:]] for n in range(1, len(offsets))}
        #: The rank of (13) when only the last so many offsets differ.
        self.ranks = {n: pair_rank(sensors, offsets, rival) for n, rival in rivals.items()}
        #: Whether some signal then has a second explanation, found without the paper's matrices.
        self.ambiguous = {n: _has_two_explanations(sensors, offsets, b) for n, b in rivals.items()}
        lost = len(cramer_rao(sensors, scene.state, offsets).unidentifiable)
        self.fisher = f"cannot find {lost} of the offsets" if lost else "finds every offset"
        self.equal = int(np.linalg.matrix_rank(Aliasing(Fleet(sensors), 1).design(0 * offsets)))
        # Full-rate sensors that each see the whole state pass even if a single offset differs.
        fast = bench.draw(rng, 1, (self.states, self.states), (1, 1, 1))
        pair = fast.sensors, fast.offsets, np.r_[fast.offsets[:-1], drawn[-1]]
        self.fast_agrees = (pair_rank(*pair) == 2 * self.states) != _has_two_explanations(*pair)
        mixed = bench.draw(rng, 1, factors=run.settings.mixed_factors)
        model = Aliasing(Fleet(mixed.sensors), 1)
        blocks = [model.design(mixed.offsets)[model.owner == p] for p in range(len(mixed.sensors))]
        self.block_ranks = sum(np.linalg.matrix_rank(block) for block in blocks)
        self.block_count = rank_counts(mixed.sensors).by_rank


def rank_claims(test: Ranks) -> list[Claim]:
    needed, claim = (
        2 * test.counts.unknowns,
        partial(Claim, depends_on=("sensors", "readings", "states", "factor")),
    )

    def passes(differing: int) -> Evidence:
        return Evidence(exact(test.ranks[differing]), test.ranks[differing] == needed)

    def decides(passed: dict[int, bool]) -> Evidence:
        wrong = sum(passed[count] == test.ambiguous[count] for count in test.ranks)
        wrong += not test.fast_agrees
        both_sides = len(set(test.ambiguous.values())) == 2
        return Evidence(exact(wrong), False if wrong else True if both_sides else None)

    condition = decides({count: rank == needed for count, rank in test.ranks.items()})
    by_count = decides(dict.fromkeys(test.ranks, test.counts.meets_corollary))
    generic = claim(
        id="rank-generic",
        where="After eq. (20)",
        statement="""Gaussian sensors that meet the count (20) seem to pass the rank test with high
        probability""",
        published="rank $2An$ whenever the offsets differ",
        quantity="least rank over the rival offsets",
        rule=f"the least rank over the rival offsets is {needed}",
        **passes(min(test.ranks, key=lambda count: test.ranks[count]))._asdict(),
        control=Control.of("the only rival has all offsets different", passes(max(test.ranks))),
        note=f"""The paper offers this as a suggestion of its experiments. Rival offsets drawn at
        random {"pass" if passes(max(test.ranks)).holds else "fail"}, and for a random signal the
        Fisher test {test.fisher}""",
    )
    if not test.counts.meets_corollary:
        generic = generic.unmeasured("This run's sensors do not meet the count")
    return [
        claim(
            id="block-rank",
            where="Eq. (18)",
            statement="Each sensor's block has the rank that the counts assign to it",
            published=r"rank $Q_p\,\mathrm{rank}\,H_p$",
            measured=exact(test.block_ranks),
            quantity="sum of the ranks of the sensors' blocks",
            rule=f"at the mixed rates, the computed ranks add up to the count, {test.block_count}",
            holds=bool(test.block_ranks == test.block_count),
            depends_on=(),
        ),
        claim(
            id="equal-offsets",
            where="Section III",
            statement="Slow sensors with equal offsets cannot separate the aliases",
            published="rank at most $Q_pn$",
            measured=exact(test.equal),
            quantity="rank of a bin's matrix with equal offsets",
            rule=f"the rank with equal offsets is that low; distinct ones give {test.counts.rank}",
            # It shows nothing if distinct offsets give no higher rank either.
            holds=test.equal <= test.states and (test.states < test.counts.rank or None),
        ),
        claim(
            id="rank-necessary",
            role="main",
            where="Abstract, Proposition 1",
            statement="A rank test decides whether state and offsets are identifiable",
            published="necessary and sufficient",
            measured=condition.measured,
            quantity=f"cases, out of {len(test.ranks) + 1}, in which the test and a direct "
            "check disagree",
            rule=f"""for {plural(len(test.ranks), "rival")} of these sensors, and for one of
            full-rate sensors, the test agrees with a direct comparison of the samples that both
            sets of offsets can produce. It is undecided unless some of the former pass and some
            fail""",
            holds=condition.holds,
            control=Control.of("the count (20) stands in for the test", by_count),
            note="""No system passes it if a slow sensor's offset is unknown, so it cannot tell
            good designs with slow sensors from bad ones. To pass, a system must do so against
            all rival offsets; each of our cases tries one set""",
            headline=True,
        ),
        generic,
    ]


def largest_factor(pmu_rank_limit: int, per_unknown: int) -> int:
    """Return the largest A that meets (46), if a PMU adds at most ``pmu_rank_limit`` A rows."""
    return max(
        A
        for A in range(1, PMU_STREAMS + 1)
        if PMUS * equations(PMU_STREAMS, READINGS, pmu_rank_limit, A) + SCADAS * READINGS
        >= per_unknown * BUSES * A
    )


def continent_claims() -> list[Claim]:
    printed, ranked, single = (
        largest_factor(*case) for case in ((TOUCHED, 2), (READINGS, 2), (READINGS, 1))
    )
    return [
        Claim(
            id="continent-limit",
            where="Eq. (46)",
            statement="Twice the SCADA rate is the fundamental limit for North America's sensors",
            published="$A$ is at most 2",
            measured=exact(single),
            quantity="largest $A$ with as many equations as unknowns",
            rule="""asking only for as many equations as unknowns allows no larger $A$. Such a count
            can prove a limit, but cannot refute one""",
            holds=single <= 2 or None,
            depends_on=(),
            note=f"""The inequality as printed gives $A = {printed}$. With a PMU's true rank, $3A$,
            it gives $A = {ranked}$, and without its factor of 2 the value shown""",
        ),
    ]
