"""The book's own side experiments, on the notebook's draw, methods and score."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.clocks import Gossip, alternation, cramer_rao, projection, rank_counts, sample, sweeps
from papers.clocks.alternation import FIRST_RIDGE, LAST_RIDGE, Centre, Nodes
from papers.clocks.descent import Descent, Stopping
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet, with_samples
from papers.clocks.spectra import Frame
from papers.lab.run import Run
from papers.studies.state_and_time.results import AO, PROJECTION, gossip_label
from papers.studies.state_and_time.scenes import MOST_ITERATIONS, Bench, Scene, common_step
from papers.studies.state_and_time.settings import Settings, printed_limit

Rows = Iterator[dict[str, Any]]

IN_STEP, ONE_ROUND = "AO with all clocks right", "G-AO with one round"
USED, HALF, DOUBLE = "as in this chapter", "half the step", "twice the step"
BARE, CUT, CUT_BARE = "no window", "frame cut from a longer signal", "the same, with no window"
NO_RIDGE = "pseudo-inverse in place of the ridge"
FIXED, RANDOM, FLOOR, FROZEN = (
    "Metropolis-Hastings",
    "random pairs",
    "G-AO's limit",
    "a step of zero",
)
EQUAL, MIXED, IGNORED = "equal", "mixed", "offsets taken as zero"
SWEEP_CYCLES, SWEEP_LIMIT = 4, 150
# How far each offset starts from the minimum, in Nyquist periods.
NUDGE, SETTLING = 0.01, Stopping(0, 160)
# The values of lambda^rounds to aim at. Graphs differ, so each gets its own numbers of rounds.
AVERAGE_LEVELS, FLOOR_LEVELS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6), (1e-1, 1e-2, 1e-3)


def limit_of(s: Settings) -> int:
    return printed_limit(s.sensors, s.threshold_readings, s.factor)


def controls(run: Run[Settings], bench: Bench, frames: Callable[..., Any]) -> pd.DataFrame:
    """Return two fits that should fail, on the shortest and the longest frame of Fig. 2."""
    # Without offsets the fit has nothing to find, and would wander up to the limit.
    brief = Stopping(run.settings.tolerance, MOST_ITERATIONS // 10)

    def trial(rng: Generator) -> Rows:
        scenes = [scene for _, scene, _ in frames(rng)]
        first, last, zeros = scenes[0], scenes[-1], 0 * scenes[0].offsets
        fit = bench.ao(bench.spectra(first.sensors), first.graph, rounds=1)
        yield {"method": ONE_ROUND} | bench.row(first, fit)
        aligned = bench.spectra(bench.record(rng, last.sensors, last.state, zeros))
        fit = bench.ao(aligned, last.graph, stopping=brief)
        yield {"method": IN_STEP} | bench.row(replace(last, offsets=zeros), fit)

    return run.simulate("frames", trial, 100)


def choices(run: Run[Settings], bench: Bench) -> pd.DataFrame:
    """Change, one at a time, the details that the paper leaves open."""
    length = run.settings.frame_length

    def trial(rng: Generator) -> Rows:
        scene = bench.draw(rng, length)
        frame, ao = bench.spectra(scene.sensors), partial(bench.ao, graph=scene.graph)
        # A real signal does not stop at the frame's ends, as the paper's simulated one does.
        longer = np.vstack([scene.state, complex_normal(rng, *scene.state.shape)])
        whole = bench.record(rng, scene.sensors, longer, scene.offsets, periodic=True)
        cut = [with_samples(p, np.asarray(p.samples)[:length]) for p in whole]
        fits = {
            USED: ao(frame),
            HALF: ao(frame, step=common_step(frame) / 2),
            DOUBLE: ao(frame, step=2 * common_step(frame)),
            "each sensor its own step": ao(frame, step=None),
            NO_RIDGE: ao(frame, ridge=0),
            BARE: ao(bench.spectra(scene.sensors, window=None)),
            CUT: ao(bench.spectra(cut)),
            CUT_BARE: ao(bench.spectra(cut, window=None)),
        }
        return ({"method": name} | bench.row(scene, fit) for name, fit in fits.items())

    return run.simulate("choices", trial, 100)


def recovery(run: Run[Settings], bench: Bench) -> pd.DataFrame:
    """Try noiseless periodic signals, from the paper's limit up to as many unknowns as rows."""
    s, limit = run.settings, limit_of(run.settings)
    full = -(-s.sensors * s.threshold_readings // s.factor)

    def trial(rng: Generator) -> Rows:
        for size in sorted({limit, limit + 1, (limit + full + 1) // 2, full - 1, full} - {0}):
            scene = bench.draw(rng, 24, (s.threshold_readings, size), periodic=True)
            clean = sample(scene.sensors, scene.state, scene.offsets, periodic=True)
            fit = projection.descend(Frame(Fleet(clean)), 0 * scene.offsets, Stopping(1e-9, 60))
            fisher = cramer_rao(clean, scene.state, scene.offsets)
            yield {
                "n": size,
                "counted": rank_counts(clean).meets_corollary,
                "informed": not (fisher.unidentifiable or fisher.undetermined_states),
                "recovered": bench.row(scene, fit)["state_error"] < 1e-8,
            }

    return run.simulate("recovery", trial, 20)


def pseudo_inverse(run: Run[Settings], bench: Bench) -> pd.DataFrame:
    """Run AO without our ridge on both sides of the limit, if Fig. 3 has both."""
    s, limit = run.settings, limit_of(run.settings)
    if not {limit, limit + 1} <= set(s.state_sizes):
        return pd.DataFrame(columns=["n", "method", "state_error"])
    # A run that has failed only wanders, so waiting for the usual limit would tell no more.
    brief = Stopping(s.tolerance, MOST_ITERATIONS // 3)

    def trial(rng: Generator) -> Rows:
        for size in (limit, limit + 1):
            scene = bench.draw(rng, s.frame_length, (s.threshold_readings, size))
            fit = bench.ao(bench.spectra(scene.sensors), scene.graph, ridge=0, stopping=brief)
            yield {"n": size, "method": AO} | bench.row(scene, fit)

    # The ratio is near 1.4 and its mark is 2; with 200 trials the verdict changes with the seed.
    return run.simulate("pseudo-inverse", trial, 500)


def gossip_rates(run: Run[Settings], bench: Bench) -> pd.DataFrame:
    """Measure Proposition 2 and Theorem 1: what a finite number of gossip rounds costs."""
    return run.simulate("rates", partial(_rate_trial, bench), 40)


def _rate_trial(bench: Bench, rng: Generator) -> Rows:
    scene = bench.draw(rng, 8, periodic=True)
    frame, seed = Frame(Fleet(scene.sensors)), int(rng.integers(2**32))
    best = projection.descend(frame, scene.offsets, Stopping(1e-12, 50))
    central = Centre(frame).update(best.offsets, LAST_RIDGE).spectra()
    start = best.offsets + NUDGE * np.r_[0, rng.normal(size=len(scene.sensors) - 1)]

    def disagreement(gossip: Gossip) -> float:
        spectra = Nodes(frame, gossip).update(best.offsets, LAST_RIDGE).spectra()
        return np.linalg.norm(spectra - central, axis=(1, 2)).max() / np.linalg.norm(central)

    def floor(gossip: Gossip, stopping: Stopping = SETTLING, step: Any = None) -> float:
        end = alternation.descend(
            frame, start, stopping, gossip=gossip, ridge=LAST_RIDGE, step=step
        )
        moved = np.mean(np.abs(end.states.mean(axis=0) - best.states[0]) ** 2)
        return moved + np.sum((end.offsets - best.offsets) ** 2)

    # Both results assume that the readings determine the answer.
    determined = np.isfinite(list(scene.bound().values())).all()
    frozen = partial(floor, stopping=Stopping(0, 3), step=np.zeros(1))
    for curve, scheme, levels, measure in (
        (FIXED, "metropolis", AVERAGE_LEVELS, disagreement),
        (RANDOM, "pairwise", AVERAGE_LEVELS, disagreement),
        (FLOOR, "metropolis", FLOOR_LEVELS, floor),
        (FROZEN, "metropolis", FLOOR_LEVELS, frozen),
    ):
        eigenvalue, rounds = Gossip(scene.graph, 1, scheme).second_eigenvalue, 0
        for level in levels:
            row = {"curve": curve, "level": level, "power": np.nan, "error": np.nan}
            if determined and eigenvalue > 1e-9:  # On a complete graph one round is exact.
                rounds = max(rounds + 1, round(math.log(level) / math.log(eigenvalue)))
                error = max(measure(Gossip(scene.graph, rounds, scheme, seed)), 1e-30)
                row |= {"power": eigenvalue**rounds, "error": error}
            yield row


def mixed_rates(run: Run[Settings], bench: Bench) -> pd.DataFrame:
    """Fit periodic signals, where the bound applies, at equal and at mixed rates."""
    s, rounds = run.settings, run.settings.gossip_rounds[-1]

    def trial(rng: Generator) -> Rows:
        for rates, factors in ((EQUAL, (s.factor,) * s.sensors), (MIXED, s.mixed_factors)):
            cycles = max(s.frame_length * s.factor // math.lcm(*factors), 4)
            scene = bench.draw(rng, cycles, factors=factors, periodic=True)
            frame, zeros = Frame(Fleet(scene.sensors)), 0 * scene.offsets
            untimed = frame.state(Centre(frame).update(zeros, FIRST_RIDGE).spectra())
            fits = {
                IGNORED: Descent(untimed, zeros, np.nan, 0, True),
                # Sensors of different rates differ in curvature, so each takes its own step.
                AO: bench.ao(frame, scene.graph, step=None),
                gossip_label(rounds): bench.ao(frame, scene.graph, rounds, step=None),
                PROJECTION: bench.project(frame, scene.graph),
            }
            point = {"rates": rates} | {f"least_{k}": value for k, value in scene.bound().items()}
            yield from (point | {"method": m} | bench.row(scene, fit) for m, fit in fits.items())

    return run.simulate("efficiency", trial, 50)


def two_algorithms(run: Run[Settings], bench: Bench) -> pd.DataFrame:
    """Give Algorithm 2 a linear problem, which Algorithm 1 can solve too."""
    stopping, few = Stopping(run.settings.tolerance, SWEEP_LIMIT), run.settings.gossip_rounds[-1]

    def row(scene: Scene, method: str, rounds: int, fit: Descent) -> dict[str, Any]:
        # A fit that runs away ends early, and must not count as quick.
        taken = {"iterations": fit.iterations if fit.converged else SWEEP_LIMIT}
        return {"method": method, "rounds": rounds} | bench.row(scene, fit) | taken

    def trial(rng: Generator) -> Rows:
        scene = bench.draw(rng, SWEEP_CYCLES, periodic=True)
        frame = Frame(Fleet(scene.sensors))
        sweep = partial(
            sweeps.descend,
            *(frame.fleet, np.zeros_like(scene.state), np.zeros_like(scene.offsets), stopping),
            window=frame.window,
            bins=frame.bins,
            damping=sweeps.default_damping(frame.fleet, scene.state[0], frame.bins),
        )
        yield row(scene, "GGN-AO at a centre", 0, sweep())
        for rounds in (few, 5 * few):
            first = bench.ao(frame, scene.graph, rounds, step=None, stopping=stopping)
            yield row(scene, gossip_label(rounds), rounds, first)
            second = sweep(gossip=Gossip(scene.graph, rounds))
            yield row(scene, gossip_label(rounds, "GGN-AO"), rounds, second)

    return run.simulate("sweeps", trial, 10)
