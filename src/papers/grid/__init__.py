"""Power networks as arrays, their meters, and the AC measurement model."""

from papers.grid.cases import Case, load_case
from papers.grid.meters import (
    Kind,
    Meters,
    Place,
    angles,
    currents,
    flows,
    full_metering,
    injections,
    meters_named,
    voltages,
)
from papers.grid.model import GridModel
from papers.grid.network import Network

__all__ = [
    "Case",
    "GridModel",
    "Kind",
    "Meters",
    "Network",
    "Place",
    "angles",
    "currents",
    "flows",
    "full_metering",
    "injections",
    "load_case",
    "meters_named",
    "voltages",
]
