"""The paper's identities and counts, checked by direct computation."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

from papers.arrays import Vector
from papers.clocks import Sensor, cramer_rao, pair_rank, rank_counts, sample
from papers.clocks.identifiability import equations
from papers.clocks.sampling import delayed
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Aliasing, Frame, energy
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.state_and_time import curves, scenes
from papers.studies.state_and_time.settings import Settings

CYCLES = 16
SHAPE = ("sensors", "readings", "states", "factor")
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


def model_claims(run: Run[Settings]) -> list[Claim]:
    settings = run.settings
    scene = scenes.draw(run.rng("aliasing"), settings, CYCLES, factors=settings.mixed_factors)
    missed = np.sqrt(mismatch(scene.sensors, scene.state, scene.offsets, periodic=True))
    lengths = np.array(settings.frame_lengths)
    errors = np.array([[expected_mismatch(settings, length) for length in lengths]])
    plain = exact(round(curves.slope(lengths, errors).value, 2))
    several = len(lengths) > 1
    return [
        Claim(
            id="aliasing-model",
            where="Eqs. (5) to (12)",
            statement="A sensor's spectrum is a known mix of the state's aliases",
            published="exact for periodic signals",
            measured=exact(missed),
            rule="with mixed rates, the relative mismatch is below $10^{-9}$",
            holds=bool(missed < 1e-9),
            depends_on=(),
        ),
        Claim(
            id="dft-error",
            where="Eq. (21)",
            statement="For other signals, the error of that model decays as $1/L$",
            published="slope −1",
            measured=plain,
            rule="the log-log slope of a white signal's expected squared mismatch is within 15% "
            "of −1",
            holds=plain.within(-1.15, -0.85) if several else None,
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

    def __init__(self, run: Run[Settings]) -> None:
        self.settings, rng = run.settings, run.rng("ranks")
        scene = scenes.draw(rng, run.settings, CYCLES, periodic=True)
        sensors, offsets = scene.sensors, scene.offsets
        self.counts = rank_counts(sensors)
        rivals = np.r_[0, rng.uniform(-0.5, 0.5, len(offsets) - 1)]
        #: The rank of (13) when only the last so many offsets differ.
        self.ranks = {
            count: pair_rank(sensors, offsets, np.r_[offsets[:-count], rivals[-count:]])
            for count in range(1, len(offsets))
        }
        self.lost = cramer_rao(sensors, scene.state, offsets).unidentifiable
        self.equal = np.linalg.matrix_rank(Aliasing(Fleet(sensors), 1).design(0 * offsets))
        #: Whether some signal then has a second explanation, found without the paper's matrices.
        self.ambiguous = {
            count: _has_two_explanations(sensors, offsets, np.r_[offsets[:-count], rivals[-count:]])
            for count in self.ranks
        }
        mixed = scenes.draw(rng, run.settings, 1, factors=run.settings.mixed_factors)
        model = Aliasing(Fleet(mixed.sensors), 1)
        blocks = [model.design(mixed.offsets)[model.owner == p] for p in range(len(mixed.sensors))]
        self.block_ranks = sum(np.linalg.matrix_rank(block) for block in blocks)
        self.block_count = rank_counts(mixed.sensors).by_rank

    def table(self) -> Table:
        unknowns, total = self.counts.unknowns, len(self.ranks)
        shown = sorted({*range(1, min(total, 5) + 1), total})
        data = pd.DataFrame(
            {
                "Offsets that differ": shown,
                "Rank of (13)": [self.ranks[count] for count in shown],
                "Upper bound": [
                    min(2 * unknowns, unknowns + c * self.settings.readings) for c in shown
                ],
                "Proposition 1 asks for": 2 * unknowns,
                "A signal with two explanations": [self.ambiguous[count] for count in shown],
            }
        )
        caption = f"""The rank test on a Gaussian system with {self.counts.by_rows} rows per bin,
            which {"meets" if self.counts.meets_corollary else "does not meet"} eq. (20)."""
        return Table("rank_counterexample", data, caption)

    def commentary(self) -> Prose:
        outcome = (
            f"cannot find {len(self.lost)} of its offsets" if self.lost else "finds every offset"
        )
        return Prose(f"""With one differing offset the rank is {self.ranks[1]}, where the
            proposition asks for {2 * self.counts.unknowns}. For a random signal, the Fisher test on
            the same system {outcome}.""")

    def claims(self) -> list[Claim]:
        needed, claim = 2 * self.counts.unknowns, partial(Claim, depends_on=SHAPE)

        def passes(differing: int) -> Evidence:
            return Evidence(exact(self.ranks[differing]), self.ranks[differing] == needed)

        def decides(test: dict[int, bool]) -> Evidence:
            wrong = sum(test[count] == self.ambiguous[count] for count in self.ranks)
            both_sides = len(set(self.ambiguous.values())) == 2
            return Evidence(exact(wrong), False if wrong else True if both_sides else None)

        condition = decides({count: rank == needed for count, rank in self.ranks.items()})
        by_count = decides(dict.fromkeys(self.ranks, self.counts.meets_corollary))
        worst = passes(min(self.ranks, key=lambda count: self.ranks[count]))
        return [
            claim(
                id="block-rank",
                where="Eq. (18)",
                statement="Each sensor's block has the rank that the counts assign to it",
                published=r"$Q_p\,\mathrm{rank}\,H_p$",
                measured=exact(self.block_ranks),
                rule=f"at the mixed rates, the computed ranks add up to the count, "
                f"{self.block_count}",
                holds=bool(self.block_ranks == self.block_count),
                depends_on=(),
            ),
            claim(
                id="equal-offsets",
                where="Section III",
                statement="Slow sensors with equal offsets cannot separate the aliases",
                published="rank at most $Q_pn$",
                measured=exact(self.equal),
                rule=f"the rank with equal offsets is that low; distinct ones give "
                f"{self.counts.rank}",
                holds=bool(self.equal <= self.settings.states < self.counts.rank),
            ),
            claim(
                id="rank-necessary",
                role="main",
                where="Abstract, Proposition 1",
                statement="The rank test is necessary and sufficient for state and offsets to be "
                "identifiable",
                published="if and only if",
                measured=condition.measured,
                rule=f"""for {len(self.ranks)} rival sets of offsets, with cases on both sides, the
                test never disagrees with a search for a second explanation in the time domain""",
                holds=condition.holds,
                control=Control.of("the count (20) stands in for the test", by_count),
                note="""We read “for all ω” as almost all: at ω = 0 the test fails for every system,
                since a constant looks the same by any clock. The definition asks about every
                signal, and a typical one needs much less""",
            ),
            claim(
                id="rank-generic",
                role="main",
                where="Section VII, after eq. (20)",
                statement="The conditions can guide a design: Gaussian sensors that meet the count "
                "(20) pass the rank test with high probability",
                published="rank $2An$ whenever the offsets differ",
                measured=worst.measured,
                rule=f"the least rank over the rival offsets is {needed}",
                holds=worst.holds,
                control=Control.of(
                    "the only rival has all offsets different", passes(max(self.ranks))
                ),
                note=f"""No system with a slow sensor passes: move that sensor's clock alone. What
                holds is weaker. Rival offsets drawn at random pass, and the Fisher test
                {"misses some offsets" if self.lost else "finds every offset"} of a random
                signal""",
                headline=True,
            ),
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
            published="$A = 2$",
            measured=exact(single),
            rule="""asking only for as many equations as unknowns allows no larger $A$. Such a count
            can prove a limit, but cannot refute one""",
            holds=single <= 2 or None,
            depends_on=(),
            note=f"""The inequality as printed gives $A = {printed}$. With a PMU's true rank, $3A$,
            it gives $A = {ranked}$, and without its factor of 2 the value shown""",
        ),
    ]
