"""Run a method on a draw: one of ``papers.estimate``, a rival, or a user's function."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np
import pandas as pd

from papers.arrays import unmasked
from papers.contest.answers import NEARLY_EXACT, Answer
from papers.contest.draws import Draw
from papers.contest.pandapower_rivals import ESTIMATORS, PandapowerRival
from papers.diagnosis.diagnosing import first_explanation
from papers.diagnosis.explanation import Case
from papers.diagnosis.fitting import solve
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.prepared import prepare
from papers.diagnosis.search import explain
from papers.errors import InputError, InputWarning, unknown
from papers.estimators.methods import METHODS, Method
from papers.estimators.result import Fit
from papers.quiet import ignoring
from papers.solvers.least_squares import has_noise

# The default of papers.estimate.
ALPHA = 0.05
RIVALS = {
    "gm": "papers.estimators.schweppe_huber:schweppe_huber",
    "lts": "papers.estimators.trimmed_squares:trimmed_squares",
}
NAMES = [*METHODS, *RIVALS, *ESTIMATORS]


class Entrant(Protocol):
    def needs_net(self, draw: Draw) -> bool:
        """Say whether :meth:`answer` must be given the pandapower network."""

    def answer(self, draw: Draw, net: Any) -> Answer: ...


def entrant(given: Any) -> Entrant:
    if callable(given):
        return Function(given, takes_exact=False)
    if not (isinstance(given, str) and given in NAMES):
        raise InputError(unknown("method", given, NAMES))
    if given in RIVALS:
        return Function(resolve_name(RIVALS[given]), takes_exact=True)
    return BuiltIn(METHODS[given]) if given in METHODS else PandapowerRival(given)


@dataclass(frozen=True)
class BuiltIn:
    """What ``papers.estimate`` does with its defaults, short of reading and writing tables."""

    method: Method

    def needs_net(self, draw: Draw) -> bool:
        return bool(draw.later) and (self.method.joins_snapshots or self.method.names_causes)

    def answer(self, draw: Draw, net: Any) -> Answer:
        if self.needs_net(draw):
            return self._of_a_series(draw, net)
        bench, snapshot, start = draw.bench, draw.posed, None
        if self.method.names_causes:
            readings = bench.readings.with_numbers(draw.y, draw.sigma, draw.sigma)
            case = Case(Premises(bench.converted, readings), snapshot.labels, ALPHA, False)
            start = first_explanation(case, snapshot)
        if start:
            found = explain(start).solution()
        else:
            [found] = solve(bench.converted, [snapshot.problem], self.method, ALPHA)
        problem, fit = found.problem, found.fit
        if not fit.converged:
            return Answer(bad=fit.bad[: bench.m], failure=fit.message)
        nodes, grid = problem.topology.node[bench.buses], problem.grid_model
        magnitude, angle = (np.sqrt(each[nodes]) for each in grid.polar(found.variance[: grid.n]))
        passed = found.analysis.passes(ALPHA)
        return Answer(
            bench.voltages(fit.x, problem), fit.bad[: bench.m], (magnitude, angle), passed
        )

    def _of_a_series(self, draw: Draw, net: Any) -> Answer:
        tables = [draw.table(y).assign(time=k) for k, y in enumerate([draw.y, *draw.later])]
        with ignoring(InputWarning):
            series = pd.concat(tables, ignore_index=True)
            result = prepare(net).estimate(series, self.method.name, jobs=1).at(0)
        bad, verdict = result.measurements["bad"].to_numpy(), result.snapshots.iloc[0]
        if not result.converged:
            return Answer(bad=bad, failure=verdict["message"])
        buses = result.buses.iloc[draw.bench.buses]
        vm, va, vm_std, va_std = (
            buses[["vm_pu", "va_degree", "vm_std_pu", "va_std_degree"]].to_numpy().T
        )
        deviations = vm_std, np.radians(va_std)
        return Answer(
            vm * np.exp(1j * np.radians(va)), bad, deviations, verdict["chi_square_passed"]
        )


@dataclass(frozen=True)
class Function:
    """Called once a draw, on copies, with the problem that the built-in methods start from."""

    function: Callable[..., Any]
    takes_exact: bool

    def needs_net(self, draw: Draw) -> bool:
        return False

    def answer(self, draw: Draw, net: Any) -> Answer:
        problem, sigma = draw.posed.problem, draw.posed.problem.sigma.copy()
        if not self.takes_exact:
            sigma[sigma == 0] = NEARLY_EXACT * sigma[has_noise(sigma)].min()
        result = self.function(problem.model, problem.y.copy(), sigma, problem.x0.copy())
        bad = None
        if isinstance(result, Fit):
            bad = _shaped("Fit.bad", result.bad, "b", len(sigma))[: draw.bench.m]
            if not result.converged:
                return Answer(bad=bad, failure=result.message or "it did not converge")
            result = result.x
        x = _shaped("the state", result, "fiu", len(problem.x0)).astype(float)
        with np.errstate(over="ignore", invalid="ignore"):
            return Answer(draw.bench.voltages(x, problem), bad)


def _shaped(what: str, given: Any, kinds: str, length: int) -> np.ndarray:
    array = np.asarray(unmasked(what, given))
    if array.dtype.kind not in kinds or array.shape != (length,):
        wanted = "booleans" if kinds == "b" else "real numbers"
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else type(given).__name__
        raise InputError(f"{what} must be {length} {wanted}, not {found}")
    return array
