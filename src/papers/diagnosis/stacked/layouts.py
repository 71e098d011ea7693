"""What is worked out once for a set of meters: the model, its pattern and its observability."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID, uuid4

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.diagnosis.first_guess import turned
from papers.diagnosis.hypotheses.classes import cells_of
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.hypotheses.screen import Screen
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.observability import Survey, empty_injections, informative, unsplit_warnings
from papers.diagnosis.problem import Problem, clocked_islands, pose, usable_readings
from papers.estimators.stacked_fitter import StackedFitter
from papers.grid import GridModel, Kind, Meters, Place, injections
from papers.grid.stacked import StackedModel
from papers.lazy import cached_property

MOST_LAYOUTS, MOST_MASKS = 4, 64


class Layout:
    """The problem of the ``readings`` and ``zeros`` that any of some snapshots has."""

    def __init__(
        self, converted: ConvertedNetwork, readings: Readings, live: Mask, zeros: Meters
    ) -> None:
        self.premises = Premises(converted, readings)
        certain = injections(np.flatnonzero(converted.always_zero & live))
        problem = pose(converted.topology, readings, live, certain, zeros, sparse=True)
        self.problem = replace(problem, notes=tuple(unsplit_warnings(converted, problem, readings)))
        model: Any = problem.model
        self.fitter = StackedFitter(StackedModel(model), problem.y, problem.sigma, problem.x0)
        self.constrained = bool((problem.sigma == 0).any())
        self.screen = Screen(self.premises, problem)
        self.slopes = self.screen.slopes(np.ones(len(live), complex))
        self._observable: dict[bytes, bool] = {}

    @cached_property
    def cells(self) -> Indices:
        return cells_of(self.premises)

    def problems(self, readings: Readings, held: Mask) -> Problem:
        """Return the problem with a row for each snapshot, which holds some assumed zeros."""
        problem, (count, m) = self.problem, readings.y.shape
        y, sigma = readings.y, readings.sigma
        if len(problem.y) > m:
            y = np.hstack([y, np.tile(problem.y[m:], (count, 1))])
            sigma = np.hstack([sigma, np.tile(problem.sigma[m:], (count, 1))])
            sigma[:, problem.assumed] = np.where(held, 0, np.inf)
        return replace(problem, y=y, sigma=sigma, x0=self._first_guesses(y, sigma))

    def alone(self, y: Vector, sigma: Vector, x0: Vector) -> Problem:
        """Return the problem of one of those snapshots."""
        problem, model = self.problem, self.fitter.model_for(y)
        zeros, assumed = (rows[sigma[rows] == 0] for rows in (problem.zeros, problem.assumed))
        grid = model if isinstance(model, GridModel) else model.grid  # type: ignore[attr-defined]
        numbers = {"y": y, "sigma": sigma, "x0": x0, "zeros": zeros, "assumed": assumed}
        return replace(problem, model=model, grid_model=grid, **numbers)

    def observable(self, problems: Problem) -> Mask:
        """Mark the snapshots whose readings determine the state, in the decoupled model too."""
        telling = informative(problems.sigma)
        keys = [row.tobytes() for row in np.packbits(telling, axis=1)]
        known = dict(self._observable)
        new = {key: k for k, key in enumerate(keys) if key not in known}
        if rows := list(new.values()):
            sigma = np.where(telling[rows], problems.sigma[rows], np.inf)
            determined = self.fitter.determined(problems.x0[rows], sigma)
            nothing, readings = np.zeros(0, bool), self.premises.readings
            for key, own, sure in zip(new, sigma, determined, strict=True):
                problem = replace(self.problem, sigma=own)
                known[key] = bool(sure) and Survey(readings, problem, nothing, nothing).observable
            self._observable = dict(list(known.items())[:MOST_MASKS])
        return np.array([known[key] for key in keys])

    def _first_guesses(self, y: Matrix, sigma: Matrix) -> Matrix:
        grid, topology = self.problem.grid_model, self.problem.topology
        x0, angles = np.tile(self.problem.x0, (len(y), 1)), grid.meters.kind == Kind.VA
        if (angles & (self.problem.sigma < np.inf)).any():
            network = topology.network
            turn = (topology.reference_angle * grid.free[network.references])[network.island]
            flat = grid.from_polar(np.ones(network.n_buses), network.no_load_angles + turn)
            for x, own, used in zip(x0, y, sigma < np.inf, strict=True):
                x[: grid.n] = turned(grid.near(own), flat, own, angles & used)
        return x0


@dataclass(frozen=True, eq=False)
class PosedStack:
    """Observable snapshots of one layout."""

    members: Indices
    layout: Layout
    readings: Readings
    """As they are fitted."""
    dark: Mask
    problems: Problem


class Layouts:
    """The last few that were needed on one network."""

    def __init__(self, converted: ConvertedNetwork) -> None:
        self.converted = converted
        self._known: dict[bytes, Layout] = {}
        self._lock, self._name = threading.Lock(), uuid4()

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._name, self.converted)

    def posed(self, given: Readings, among: Indices, fewest: int) -> Iterator[PosedStack]:
        """Group the snapshots ``among`` those given; a group has at least the ``fewest``."""
        converted = self.converted
        readings, live, dark = usable_readings(converted.topology, given)
        used, groups = readings.sigma < np.inf, dict[bytes, list[int]]()
        # The model needs another form wherever one of these differs.
        forms = live, clocked_islands(converted.topology, readings), readings.sigma == 0
        keys = np.hstack(
            [np.packbits(each, axis=1) for each in (*forms, used[:, self._shared(given)])]
        )
        for k in among[live[among].any(axis=1)].tolist():
            groups.setdefault(keys[k].tobytes(), []).append(k)
        for key, members in groups.items():
            if len(members) < fewest:
                continue
            own = readings.at(members if len(members) < len(used) else slice(None))
            empty, unread, plausible = empty_injections(converted, own, live[members[0]])
            held = unread & plausible
            needed = held.any(axis=0)
            layout = self._layout(key, own, live[members[0]], empty[needed])
            problems = layout.problems(own, held[:, needed])
            rows = np.flatnonzero(seen := layout.observable(problems))
            if not seen.all():
                own, problems = own.at(rows), snapshots_of(problems, rows)
            if len(rows):
                chosen = np.array(members)[rows]
                yield PosedStack(chosen, layout, own, dark[chosen], problems)

    def _shared(self, readings: Readings) -> Mask:
        """Mark the injections at nodes that may be divided into parts."""
        meters, node = readings.meters, self.converted.topology.node
        divided = np.bincount(node) > 1
        at_bus = (meters.place == Place.BUS) & (meters.kind >= Kind.P)
        divided[meters.index[at_bus & ((readings.injector >= 0) | (readings.coupler >= 0))]] = True
        return at_bus & divided[meters.index * at_bus]

    def _layout(self, form: bytes, readings: Readings, live: Mask, zeros: Meters) -> Layout:
        meters = readings.meters + zeros
        parts = meters.kind, meters.place, meters.index, readings.vertex, readings.injector
        key = b"|".join([form, *(part.tobytes() for part in (*parts, readings.coupler))])
        with self._lock:
            if key not in self._known:
                # Each meter with its most precise reading stands for all of them.
                best, every = readings.sigma.argmin(axis=0), np.arange(len(readings.vertex))
                union = readings.at((best, every))
                self._known = dict(list(self._known.items())[1 - MOST_LAYOUTS :])
                self._known[key] = Layout(self.converted, union, live, zeros)
            return self._known[key]


_last_received: dict[UUID, Layouts] = {}


def _received(name: UUID, converted: ConvertedNetwork) -> Layouts:
    """A worker keeps what it has worked out for the next job on the same network."""
    if (known := _last_received.get(name)) is None:
        _last_received.clear()
        known = _last_received[name] = Layouts(converted)
    return known


def snapshots_of(problems: Problem, rows: Indices) -> Problem:
    return replace(problems, y=problems.y[rows], sigma=problems.sigma[rows], x0=problems.x0[rows])
