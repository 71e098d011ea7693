"""Run the estimator stage by stage on one draw, and score each stage against the oracle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.errors import UnobservableError
from papers.estimators.lnr import lnr
from papers.estimators.row_errors import RowSparseFit, estimate_errors
from papers.estimators.row_sparse import candidates, guarded, noise_budget
from papers.estimators.wls import refit
from papers.lab.claims import Evidence
from papers.lab.doing_nothing import DoingNothing, remark
from papers.lab.intervals import Interval, bootstrap, ratio_of_means, ratio_of_medians
from papers.studies.multiple_snapshots.system import Draw, System

FULL, NO_GUARD, NO_REFIT = "row-sparse", "no observability step", "no refit"
NORMALIZED, RAW = "J(x), normalized residual", "J(x), raw residual"

# The paper gives neither number. The tolerance is a hundredth of the error of a good estimate.
TOLERANCE = 1e-4
MOST_ITERATIONS = 20
# Radians or per unit from the flat start, beyond which an iteration has run away.
RUNAWAY_DISTANCE = 1.5
LONGEST_STEP = 0.1

RUNS = 500
# The paper does not give the J(x) test's false-alarm rate.
OTHER_LEVELS = {f"{test}, level {a:g}": a for test in (NORMALIZED, RAW) for a in (1e-3, 1e-8)}
# Two results agree, or one is no better than the other, within this share.
MARGIN = 0.1
IMPROVES = f"is below {1 - MARGIN:g}"
# The settings that every simulated claim rests on.
SETUP = (
    *("network", "sigma", "state_spread", "error_size", "areas", "errors_per_area"),
    *("budget", "trials"),
)

Row = dict[str, Any]


@dataclass(frozen=True)
class Program:
    """The solution of the row-sparse program, and whether full steps failed to find it."""

    fit: RowSparseFit
    suspects: Indices
    rescued: bool


class Scorer:
    """Scores of several methods on one draw. A refit is computed once, whoever asks for it."""

    def __init__(self, system: System, draw: Draw) -> None:
        self.system, self.model, self.draw = system, system.model, draw
        self.sigma = np.full(system.model.m, system.settings.sigma)
        self._refits: dict[tuple[int, bytes], float | None] = {}
        self._full_ranks: dict[tuple[int, bytes], bool] = {}
        self.flat = [self._error(self.model.flat_start(), t) for t in range(draw.y.shape[1])]
        self.oracle = [self._oracle(t) for t in range(draw.y.shape[1])]

    def program(self, snapshots: range, budget: float) -> Program:
        """Iterate as printed; where that fails, start again with short steps and a line search."""
        y, count = self.draw.y[:, snapshots], len(snapshots)
        sigma, flat = (np.tile(v[:, None], count) for v in (self.sigma, self.model.flat_start()))
        problem = self.model, y, sigma, flat, budget * noise_budget(sigma)
        limits: dict[str, Any] = {"tol": TOLERANCE, "max_iterations": MOST_ITERATIONS}
        fit = estimate_errors(*problem, safeguarded=False, **limits)
        if rescued := not fit.converged or bool(np.abs(fit.x - flat).max() > RUNAWAY_DISTANCE):
            fit = estimate_errors(*problem, **limits, max_step=LONGEST_STEP)
        return Program(fit, candidates(fit.errors, sigma), rescued)

    def stages(self, snapshots: range, budget: float, check_rank: bool = False) -> list[Row]:
        """Score the whole method, and what is left of it without its later stages.

        With ``check_rank``, the rows that refit also say whether their meters determine the state.
        """
        program = self.program(snapshots, budget)
        states = program.fit.x
        suspected = np.isin(np.arange(self.model.m), program.suspects)
        kept_observable = self._guarded(program)
        unrefitted = [self._error(x, t) for x, t in zip(states.T, snapshots, strict=True)]

        def refitted(method: str, removed: Mask) -> Row:
            errors = [self._refit(t, removed, states[:, j]) for j, t in enumerate(snapshots)]
            # Where the refit has no answer, the program's own state stands.
            kept = [own if e is None else e for e, own in zip(errors, unrefitted, strict=True)]
            return self._row(method, snapshots, kept, removed, failed=None in errors)

        rows = [
            refitted(FULL, kept_observable),
            refitted(NO_GUARD, suspected),
            self._row(NO_REFIT, snapshots, unrefitted, suspected, not program.fit.converged),
        ]
        shared = {
            "rescued": program.rescued,
            "guard_acted": bool((kept_observable != suspected).any()),
            "identifiable": bool(self.system.outvoted(self.draw.bad[:, snapshots[0]])),
            "shrinkage": self._shrinkage(program, snapshots),
        }
        if check_rank:
            rows[0]["full_rank"] = self._full_rank(kept_observable, snapshots)
            rows[1]["full_rank"] = self._full_rank(suspected, snapshots)
        return [row | shared for row in rows]

    def _guarded(self, program: Program) -> Mask:
        state = program.fit.x[:, 0].copy()
        return guarded(self.model, self.sigma, program.suspects, self.model.flat_start(), state)

    def _full_rank(self, removed: Mask, snapshots: range) -> bool:
        """Ask a singular value decomposition, at the flat start and at the true state."""
        if (key := (snapshots[0], removed.tobytes())) not in self._full_ranks:
            points = self.model.flat_start(), self.draw.states[:, snapshots[0]].copy()
            ranks = (np.linalg.matrix_rank(self.model.jacobian(x)[~removed]) for x in points)
            self._full_ranks[key] = all(rank == self.model.n for rank in ranks)
        return self._full_ranks[key]

    def chi_square_loop(self, method: str) -> Row:
        """Score the iterative J(x) test on the first snapshot."""
        y, flat = self.draw.y[:, 0], self.model.flat_start()
        alpha = OTHER_LEVELS.get(method, self.system.settings.alpha)
        normalized = method.startswith(NORMALIZED)
        try:
            fit = lnr(
                self.model, y, self.sigma, flat, alpha=alpha, threshold=0, normalized=normalized
            )
        except UnobservableError:
            return self._row(method, range(1), [self._error(flat, 0)], np.zeros(len(y), bool), True)
        error = self._error(fit.x if fit.converged else flat, 0)
        return self._row(method, range(1), [error], fit.bad, not fit.converged)

    def _shrinkage(self, program: Program, snapshots: range) -> float:
        """Return by how many sigmas a true row of errors exceeds its estimate, on average."""
        true = (self.draw.y - self.draw.honest)[:, snapshots]
        gaps = np.linalg.norm(true, axis=1) - np.linalg.norm(program.fit.errors, axis=1)
        return float((gaps / self.sigma)[true.any(axis=1)].mean() / np.sqrt(len(snapshots)))

    def _oracle(self, t: int) -> float:
        error = self._refit(t, self.draw.bad[:, t], self.draw.states[:, t])
        return self.flat[t] if error is None else error

    def _refit(self, t: int, removed: Mask, start: Vector) -> float | None:
        key = t, removed.tobytes()
        if key not in self._refits:
            try:
                fit = refit(self.model, self.draw.y[:, t], self.sigma, start, removed, tol=1e-6)
                self._refits[key] = self._error(fit.x, t) if fit.converged else None
            except UnobservableError:
                self._refits[key] = None
        return self._refits[key]

    def _error(self, estimate: Vector, t: int) -> float:
        return self.system.squared_error(estimate, self.draw.states[:, t])

    def _row(
        self, method: str, snapshots: range, errors: list[float], removed: Mask, failed: bool
    ) -> Row:
        bad: Matrix = self.draw.bad[:, snapshots].astype(float)
        found = float(bad[removed].sum() / bad.sum())
        return {
            "method": method,
            "L": len(snapshots),
            "error": float(np.mean(errors)),
            "oracle": float(np.mean([self.oracle[t] for t in snapshots])),
            "flat": float(np.mean([self.flat[t] for t in snapshots])),
            "found": found,
            "all_found": found == 1,
            "false_alarms": float((1 - bad[removed]).sum() / len(snapshots)),
            "failed": failed,
        }


def cases(trials: pd.DataFrame, method: str, kind: str, length: int = 1) -> pd.DataFrame:
    """Return one method's rows for one kind of error and one L, in the order of the trials."""
    return trials[(trials["method"] == method) & (trials["kind"] == kind) & (trials["L"] == length)]


def nmse(rows: pd.DataFrame) -> Interval:
    """Return the mean squared error over the oracle's. Kibria, Kim and Raich, eq. (12)."""
    return ratio_of_means(rows["error"], rows["oracle"])


def flat_start(rows: pd.DataFrame) -> DoingNothing:
    """Return the normalized MSE of ignoring the readings."""
    return DoingNothing("the flat start", float(rows["flat"].mean() / rows["oracle"].mean()))


def against_flat_start(rows: pd.DataFrame) -> dict[str, float]:
    worse = float((rows["error"] > rows["flat"]).mean())
    return {"doing_nothing": flat_start(rows).error, "worse_than_nothing": worse}


def flat_start_remark(rows: pd.DataFrame) -> str:
    return remark("the flat start", rows["error"] > rows["flat"])


def median_nmse(rows: pd.DataFrame) -> Interval:
    return ratio_of_medians(rows["error"], rows["oracle"])


def nmse_ratio(top: pd.DataFrame, bottom: pd.DataFrame) -> Interval:
    """Return one normalized MSE over another, on the same draws."""
    return bootstrap(
        lambda a, b, c, d: a.mean() / b.mean() * d.mean() / c.mean(),
        *(rows[column] for rows in (top, bottom) for column in ("error", "oracle")),
    )


def counted(number: int, noun: str) -> str:
    """Return, say, "1 run" or "1,000 runs"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def trend(first: Interval, last: Interval) -> str:
    """Return the words for a change, such as "falls from 1.8 to 1.2"."""
    if first.short == last.short:
        return f"stays at {last.short}"
    return f"{'falls' if last.value < first.value else 'rises'} from {first.short} to {last.short}"


def improves(ours: pd.DataFrame, rival: pd.DataFrame) -> Evidence:
    """The one rule for every claim that something lowers the error."""
    ratio = nmse_ratio(ours, rival)
    return Evidence(ratio, ratio.below(1 - MARGIN))
