"""One trial on one network: a draw of each scenario, given to every method."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from numpy.random import Generator

from papers.contest.answers import Answer, scored, squared_error
from papers.contest.bench import Bench
from papers.contest.draws import Draw
from papers.contest.entrants import Entrant
from papers.contest.faults import FAULTS
from papers.contest.meterings import meter_table
from papers.contest.own_faults import spoilt
from papers.contest.scenario import Scenario
from papers.diagnosis.inputs.network import convert
from papers.diagnosis.true_readings import solved_copy
from papers.errors import InputError
from papers.lazy import cached_property


def drawn(bench: Bench, scenario: Scenario, rng: Generator) -> Draw:
    """From one stream, all scenarios on a bench get the same load and the same noise."""
    draw = Draw.honestly(bench, scenario.noise, rng)
    if isinstance(scenario.fault, str):
        return FAULTS[scenario.fault](draw, scenario, rng)
    return spoilt(draw, scenario.fault, rng)


def benches(net: Any, scenarios: Mapping[Any, Scenario]) -> dict[Any, Bench]:
    """Return each scenario's bench, which those with the same meters share."""
    converted = convert(net, "auto")
    solved = solved_copy(net, converted.topology)
    made: dict[Any, Bench] = {}
    found = {}
    for label, scenario in scenarios.items():
        metering, stated = scenario.metering, (scenario.sigma_voltage, scenario.sigma_power)
        key = metering if isinstance(metering, str) else id(metering), stated
        if key not in made:
            with naming(f"scenario {label!r}"):
                table = meter_table(net, solved, metering, *stated)
                made[key] = Bench.of(solved, converted, table)
        found[label] = made[key]
    return found


@dataclass(frozen=True, eq=False)
class Trial:
    network: Any
    packed_net: bytes
    """Few methods need the network itself, and a worker takes seconds to import pandapower."""
    scenarios: Mapping[Any, Scenario]
    benches: Mapping[Any, Bench]
    entrants: Mapping[Any, Entrant]

    def __call__(self, rng: Generator) -> list[dict[str, Any]]:
        key, rows = int(rng.integers(2**63)), []
        for name, scenario in self.scenarios.items():
            with naming(f"network {self.network!r}: scenario {name!r}"):
                draw = drawn(self.benches[name], scenario, np.random.default_rng(key))
                oracle = squared_error(draw, draw.oracle())
            _ = draw.posed  # All methods share it, so that none is timed with it.
            for label, entrant in self.entrants.items():
                net = self._net if entrant.needs_net(draw) else None
                started = time.perf_counter()
                try:
                    answer = entrant.answer(draw, net)
                except Exception as error:
                    answer = Answer(failure=f"{type(error).__name__}: {error}".removesuffix(": "))
                seconds = time.perf_counter() - started
                labels = {"network": self.network, "scenario": name, "method": label}
                rows.append(labels | scored(draw, answer, oracle) | {"seconds": seconds})
        return rows

    @cached_property
    def _net(self) -> Any:
        return cloudpickle.loads(self.packed_net)


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Say in an ``InputError`` which of the user's networks or scenarios it is about."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise
