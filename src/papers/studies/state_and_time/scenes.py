"""Random networks of Gaussian sensors, and the paper's way of fitting and scoring them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np

from papers.arrays import Complex, Vector
from papers.clocks import Gossip, Sensor, alternation, cramer_rao, projection, sample
from papers.clocks.descent import Descent, Stopping
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame
from papers.studies.state_and_time.settings import Settings

TRIALS = 100
MOST_ITERATIONS = 300
# A fit has failed if its error is a tenth of the state's own power.
FAILED_ERROR = 0.1
# The settings behind every experiment with Gaussian matrices.
SETUP = ("trials", "sensors", "factor", "noise_variance", "offset_limit", "bins", "tolerance")
SIZES = (*SETUP, "readings", "states")
# One error is "close", "similar" or "comparable" to another within this factor.
CLOSE = 1.5
GOSSIP = ("link_probability", "gossip_rounds")


@dataclass(frozen=True)
class Scene:
    """Sensors with their true offsets and their gossip graph, and one frame that they sampled."""

    settings: Settings
    sensors: list[Sensor]
    offsets: Vector
    graph: nx.Graph
    state: Complex
    periodic: bool

    def frame(self) -> Frame:
        """Return the paper's windowed spectra, or plain ones for a periodic signal."""
        fleet = Fleet(self.sensors)
        return Frame(fleet) if self.periodic else Frame(fleet, "blackman", self.settings.bins)

    def again(self, rng: np.random.Generator, cycles: int) -> "Scene":
        """Return the same sensors with a new frame."""
        periods = cycles * math.lcm(*(sensor.factor for sensor in self.sensors))
        state = complex_normal(rng, periods, self.state.shape[1])
        sensors = sample(self.sensors, state, self.offsets, rng, periodic=self.periodic)
        return replace(self, sensors=sensors, state=state)

    def alternate(self, frame: Frame, rounds: int = 0, **options: Any) -> Descent:
        """Run AO, or G-AO with ``rounds``, from zero offsets with one step size for all."""
        options = {"step": common_step(frame), "stopping": self.stopping(), **options}
        gossip = Gossip(self.graph, rounds) if rounds else None
        return alternation.descend(frame, np.zeros(len(self.sensors)), gossip=gossip, **options)

    def project(self, frame: Frame) -> Descent:
        return projection.descend(frame, np.zeros(len(self.sensors)), self.stopping())

    def stopping(self) -> Stopping:
        return Stopping(self.settings.tolerance, MOST_ITERATIONS)

    def state_error(self, states: Complex) -> float:
        return central_error(states, self.state).mean(axis=-1).max()

    def score(self, descent: Descent) -> dict[str, Any]:
        error = self.state_error(descent.states)
        return {
            "state_error": error,
            "offset_error": np.sum((descent.offsets - self.offsets) ** 2),
            "iterations": descent.iterations,
            "failed": error > FAILED_ERROR,
        }

    def doing_nothing(self) -> dict[str, float]:
        """Return the errors of answering 0 for the state and for every offset."""
        return {
            "doing_nothing": self.state_error(np.zeros_like(self.state)[None]),
            "offset_doing_nothing": float(np.sum(self.offsets**2)),
        }

    def bound(self) -> dict[str, Any]:
        """Return the Cramér-Rao bounds as if the frame were one period."""
        least = cramer_rao(self.sensors, self.state, self.offsets)
        errors = least.state_variance.mean(), least.offset_variance.sum()
        return {
            "state_error": errors[0],
            "offset_error": errors[1],
            "iterations": 0,
            "failed": False,
        }


def draw(
    rng: np.random.Generator,
    settings: Settings,
    cycles: int,
    *,
    shape: tuple[int, int] | None = None,
    factors: Sequence[int] | None = None,
    periodic: bool = False,
) -> Scene:
    """Draw a scene whose matrices have ``shape``, by default (readings, states)."""
    shape, limit = shape or (settings.readings, settings.states), settings.offset_limit
    sensors = [
        Sensor(
            complex_normal(rng, *shape),
            factor=factor,
            sigma=math.sqrt(settings.noise_variance),
            offset_range=(-limit, limit),
        )
        for factor in factors or [settings.factor] * settings.sensors
    ]
    offsets = np.r_[0, rng.uniform(-limit, limit, len(sensors) - 1)]
    graph = random_graph(rng, len(sensors), settings.link_probability)
    empty = np.empty((0, shape[1]), dtype=complex)
    return Scene(settings, sensors, offsets, graph, empty, periodic).again(rng, cycles)


def random_graph(rng: np.random.Generator, nodes: int, probability: float) -> nx.Graph:
    """Draw Erdős-Rényi graphs until one is connected, and not complete: that needs no gossip."""
    while True:
        links = np.triu(rng.random((nodes, nodes)) < probability, 1)
        graph = nx.from_numpy_array(links)
        if nx.is_connected(graph) and nx.density(graph) < 1:
            return graph


def common_step(frame: Frame) -> Vector:
    """Return one over the mean curvature of an offset, for a signal with a flat spectrum."""
    return np.array([frame.fleet.size / (2 * np.pi**2 / 3 * frame.energy)])


def central_error(estimate: Complex, state: Complex) -> Vector:
    """Return each state's mean squared error over the middle 30% of the frame."""
    middle, reach = len(state) // 2, int(0.15 * len(state))
    centre = slice(middle - reach, middle + reach + 1)
    return np.mean(np.abs(estimate[..., centre, :] - state[centre]) ** 2, axis=-2)
