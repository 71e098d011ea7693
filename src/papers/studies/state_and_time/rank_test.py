"""Proposition 1: when state and offsets have a second explanation."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

from papers.arrays import Vector
from papers.clocks import Sensor, cramer_rao, pair_rank, rank_counts
from papers.clocks.sampling import delayed
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Aliasing
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Table
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.state_and_time import scenes
from papers.studies.state_and_time.settings import Settings
from papers.studies.state_and_time.theory import CYCLES

SHAPE = ("sensors", "readings", "states", "factor")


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
        # Full-rate sensors that each see the whole state pass even if a single offset differs.
        size = run.settings.states
        fast = scenes.draw(rng, run.settings, 1, shape=(size, size), factors=(1, 1, 1))
        pair = fast.sensors, fast.offsets, np.r_[fast.offsets[:-1], rivals[-1]]
        self.fast_agrees = (pair_rank(*pair) == 2 * size) != _has_two_explanations(*pair)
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
        outcome = (
            f"cannot find {len(self.lost)} of the offsets" if self.lost else "finds every offset"
        )
        shows = f"""With one differing offset the rank is {self.ranks[1]}, where the proposition
            asks for {2 * unknowns}. For a random signal, the Fisher test on the same system
            {outcome}."""
        return Table("rank_counterexample", data, caption, shows=shows)

    def claims(self) -> list[Claim]:
        needed, claim = 2 * self.counts.unknowns, partial(Claim, depends_on=SHAPE)

        def passes(differing: int) -> Evidence:
            return Evidence(exact(self.ranks[differing]), self.ranks[differing] == needed)

        def decides(test: dict[int, bool]) -> Evidence:
            wrong = sum(test[count] == self.ambiguous[count] for count in self.ranks)
            wrong += not self.fast_agrees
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
                published=r"rank $Q_p\,\mathrm{rank}\,H_p$",
                measured=exact(self.block_ranks),
                quantity="sum of the ranks of the sensors' blocks",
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
                quantity="rank of a bin's matrix with equal offsets",
                rule=f"the rank with equal offsets is that low; distinct ones give "
                f"{self.counts.rank}",
                holds=bool(self.equal <= self.settings.states < self.counts.rank),
            ),
            claim(
                id="rank-necessary",
                role="main",
                where="Abstract, Proposition 1",
                statement="A rank test decides whether state and offsets are identifiable",
                published="necessary and sufficient",
                measured=condition.measured,
                quantity=f"cases, out of {len(self.ranks) + 1}, in which the test and a direct "
                "check disagree",
                rule=f"""for {len(self.ranks)} rivals of these slow sensors, some of which pass, and
                for one of full-rate sensors, the test agrees with a direct comparison of the
                samples that both sets of offsets can produce""",
                holds=condition.holds,
                control=Control.of("the count (20) stands in for the test", by_count),
                note="""No system passes it if a slow sensor's offset is unknown, so it cannot tell
                good designs with slow sensors from bad ones. To pass, a system must do so against
                all rival offsets; each of our cases tries one set""",
                headline=True,
            ),
            claim(
                id="rank-generic",
                where="After eq. (20)",
                statement="Gaussian sensors that meet the count (20) seem to pass the rank test "
                "with high probability",
                published="rank $2An$ whenever the offsets differ",
                measured=worst.measured,
                quantity="least rank over the rival offsets",
                rule=f"the least rank over the rival offsets is {needed}",
                holds=worst.holds,
                control=Control.of(
                    "the only rival has all offsets different", passes(max(self.ranks))
                ),
                note=f"""The paper offers this as a suggestion of its experiments. What holds is
                weaker. Rival offsets drawn at random pass, and the Fisher test
                {"misses some offsets" if self.lost else "finds every offset"} of a random
                signal""",
            ),
        ]
