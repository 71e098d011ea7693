"""The parts from which the notebook builds its experiments with random sensors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from papers.arrays import Complex, Vector
from papers.clocks import (
    Sensor,
    UnidentifiableWarning,
    cramer_rao,
    interleaved_fit,
    retiming_delays,
)
from papers.clocks.descent import Descent
from papers.clocks.sampling import delayed
from papers.clocks.sensors import Fleet, with_samples
from papers.clocks.spectra import Frame
from papers.errors import UnobservableError
from papers.quiet import ignoring

MOST_ITERATIONS, MOST_GRAPHS = 300, 1000


@dataclass(frozen=True)
class Scene:
    """Sensors with their true offsets and their gossip graph, and the state that they sampled."""

    sensors: list[Sensor]
    offsets: Vector
    graph: nx.Graph = None
    state: Complex = field(default_factory=lambda: np.empty((0, 0), complex))

    def bound(self) -> dict[str, float]:
        """Return the Cramér-Rao bounds as if the frame were one period."""
        least = cramer_rao(self.sensors, self.state, self.offsets)
        return {
            "state_error": least.state_variance.mean(),
            "offset_error": least.offset_variance.sum(),
        }


class Bench(NamedTuple):
    """The notebook's own functions, so that an edit there reaches the book's side experiments."""

    draw: Callable[..., Scene]
    record: Callable[..., list[Sensor]]
    spectra: Callable[..., Frame]
    ao: Callable[..., Descent]
    project: Callable[..., Descent]
    score: Callable[..., dict[str, float]]

    def row(self, scene: Scene, fit: Descent) -> dict[str, float]:
        effort = {"iterations": fit.iterations, "converged": fit.converged}
        return self.score(scene, fit.states, fit.offsets) | effort | {"messages": fit.messages}


def random_graph(rng: np.random.Generator, nodes: int, probability: float) -> nx.Graph:
    """Draw Erdős-Rényi graphs until one is connected, and not complete: that needs no gossip.

    Where those are too rare, the last one serves, with its parts joined in a chain.
    """
    for _ in range(MOST_GRAPHS if nodes > 2 and 0 < probability < 1 else 1):
        graph = nx.from_numpy_array(np.triu(rng.random((nodes, nodes)) < probability, 1))
        if nx.is_connected(graph) and nx.density(graph) < 1:
            return graph
    graph.add_edges_from(pairwise([min(part) for part in nx.connected_components(graph)]))
    return graph


def common_step(frame: Frame) -> Vector:
    """Return one over the mean curvature of an offset, for a signal with a flat spectrum."""
    return np.array([frame.fleet.size / (2 * np.pi**2 / 3 * frame.energy)])


def central_error(estimate: Complex, state: Complex) -> Vector:
    """Return each state's mean squared error over the middle 30% of the frame."""
    middle, reach = len(state) // 2, int(0.15 * len(state))
    centre = slice(middle - reach, middle + reach + 1)
    return np.mean(np.abs(estimate[..., centre, :] - state[centre]) ** 2, axis=-2)


def interpolate(frame: Frame, _: nx.Graph) -> Descent:
    """Believe the clocks: fit each set of slow samples, and fill in between them."""
    fleet = frame.fleet
    slow = np.hstack(fleet.samples()) @ np.linalg.pinv(np.vstack(fleet.matrices())).T
    lags = np.arange(len(frame.window))[:, None] / fleet.cycle - np.arange(len(slow))
    return Descent((np.sinc(lags) @ slow)[None], np.zeros(fleet.size), np.nan, 0, True)


def shifted(scene: Scene) -> list[Sensor]:
    """Apply the delays of retiming to samples that are already taken."""
    delays = retiming_delays(scene.sensors, scene.offsets)
    late = zip(scene.sensors, Fleet(scene.sensors).samples(), delays, strict=True)
    return [with_samples(p, delayed(block, tau / p.factor, False)) for p, block, tau in late]


def interleaved(sensors: list[Sensor]) -> Complex:
    """Return the state from retimed sensors; all NaN if some instants have too few readings."""
    # The state is scored whether or not the fit vouches for it.
    with ignoring(UnidentifiableWarning), suppress(UnobservableError):
        return np.nan_to_num(interleaved_fit(sensors))
    fleet = Fleet(sensors)
    return np.full((len(fleet.samples()[0]) * fleet.cycle, fleet.states), np.nan, complex)
