"""The paper's two tables, and the networks of its three examples."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from papers.arrays import Complex, Mask, Vector
from papers.estimators.residuals import analyse
from papers.grid import GridModel, Meters, Network, full_metering, load_case, meters_named
from papers.resources import data_file
from papers.studies.composed_error.metered_system import MeteredSystem, one_end_metering
from papers.studies.composed_error.settings import SIGMA

# Rounding an index to two decimals moves a formula's value by up to about half of this.
TOLERANCE = 0.02
LINES = ((0, 1), (0, 2), (1, 2))
# Three resistances, three reactances, two angles and two magnitudes.
START = np.array([0.01] * 3 + [0.5] * 3 + [0.1, -0.1, 1.0, 1.0])
BOUNDS = ([0.0] * 3 + [0.01] * 3 + [-1.5] * 2 + [0.5] * 2, [2.0] * 6 + [1.5] * 4)
METER_SETS = ("fitted", "one end", "full")
LEAST_GAIN = 1e-4


def rows(number: str) -> pd.DataFrame:
    """Return Table "I" or "II" as printed."""
    files = {"I": "composed_error_table1.csv", "II": "composed_error_table2.csv"}
    return pd.read_csv(data_file(files[number]), comment="#")


@dataclass(frozen=True)
class PublishedTable:
    """One of the paper's tables, with the network on which we rebuild it."""

    number: str
    system: MeteredSystem

    @property
    def name(self) -> str:
        return f"table{len(self.number)}"

    @property
    def rows(self) -> pd.DataFrame:
        return _kept_rows(self.number)

    @property
    def errors(self) -> dict[int, float]:
        """The printed error of each row, by the position of its reading."""
        readings = map(self.system.labels.index, self.rows["reading"])
        return dict(zip(readings, self.rows["added"], strict=True))

    @property
    def lead(self) -> int:
        return int((self.rows["lnrt"] != "correct").sum())


_kept_rows = cache(rows)


def audit() -> pd.DataFrame:
    """Return the printed rows, with what each formula makes of their own entries."""
    both = pd.concat([rows(each).assign(table=each) for each in ("I", "II")], ignore_index=True)
    root = np.sqrt(1 + 1 / both["ii"] ** 2)
    return both.assign(eq20=root**2 * both["rn"], root=root * both["rn"])


def rows_fitted(formula: str) -> list[int]:
    """Count for each table the rows in which a formula of the audit gives the printed CNE."""
    tables = (table for _, table in audit().groupby("table"))
    return [int(np.isclose(t[formula], t["cne"], rtol=TOLERANCE, atol=0).sum()) for t in tables]


class AngleOnly(GridModel):
    """The two flows, with both magnitudes held at 1 pu, so that the angle is the only state."""

    def h(self, x: Vector) -> Vector:
        return super().h(np.r_[-x, 1, 1])

    def jacobian(self, x: Vector) -> Vector:
        return -super().jacobian(np.r_[-x, 1, 1])[:, :1]


def two_buses(reactance: float, angle: float) -> MeteredSystem:
    network = Network.from_impedances([0], [1], [1j * reactance])
    model = AngleOnly(network, meters_named(network, ["P1-2", "Q1-2"]))
    return MeteredSystem(model, np.array([angle]))


def impedances(parameters: Vector) -> Complex:
    return parameters[:3] + 1j * parameters[3:6]


def state(parameters: Vector) -> Complex:
    """Scaling V by c and z by c² changes no power, so bus 1 is held at 1 pu."""
    return np.r_[1, parameters[8:] * np.exp(1j * parameters[6:8])]


def three_buses(parameters: Vector) -> MeteredSystem:
    """Return the triangle of Fig. 3, with the ten meters of Table I and then V3."""
    return MeteredSystem.of(_triangle(parameters), _triangle_meters(), state(parameters))


def _triangle(parameters: Vector) -> Network:
    start, end = np.transpose(LINES)
    return Network.from_impedances(start, end, impedances(parameters))


@cache
def _triangle_meters() -> Meters:
    return meters_named(_triangle(START), [*rows("I")["reading"], "V3"])


def fourteen_buses(meter_set: str = "fitted") -> MeteredSystem:
    """Return IEEE 14 with one of the ``METER_SETS``; the paper does not give its own."""
    case = load_case("case14")
    meters = full_metering(case.network)
    if meter_set != "full":
        meters = meters[_fitted() if meter_set == "fitted" else _one_end()]
    return MeteredSystem.of(case.network, meters, case.voltages)


def _one_end() -> Mask:
    """One end of each branch: the one that Table II names, or else the from end."""
    full = fourteen_buses("full")
    network, named = full.model.network, {label[1:] for label in rows("II")["reading"]}
    wanted = set()
    for label in one_end_metering(network).labels(network):
        far_end = "-".join(reversed(label[1:].split("-")))
        wanted.add(label[0] + far_end if far_end in named else label)
    return np.array([label in wanted for label in full.labels])


@cache
def _fitted() -> Mask:
    """Add or drop the meter that brings the indices nearest to Table II's, while one does."""
    full = fourteen_buses("full")
    H, listed = full.model.jacobian(full.x), list(PublishedTable("II", full).errors)
    target = rows("II")["ii"].to_numpy()

    def misfit(chosen: Mask) -> float:
        design = analyse(H, np.zeros(len(chosen)), np.where(chosen, full.sigma, np.inf))
        usable = chosen[listed].all() and design.factor.observable and not design.critical.any()
        # Rounding leaves the choice among equivalent meters to their order.
        return round(np.sum((design.innovation[listed] - target) ** 2), 6) if usable else np.inf

    chosen = _one_end()
    while True:
        best = min(chosen ^ np.eye(len(chosen), dtype=bool), key=misfit)
        if misfit(best) > misfit(chosen) - LEAST_GAIN:
            return chosen
        chosen = best


def indices() -> pd.DataFrame:
    """Return the innovation indices of Table II's readings, as printed and under each meter set."""
    systems = {name: fourteen_buses(name) for name in METER_SETS}
    systems["one end, equal weights"] = systems["one end"].with_constant(SIGMA)
    columns = {
        name: each.design.innovation[list(PublishedTable("II", each).errors)]
        for name, each in systems.items()
    }
    table = rows("II")
    return pd.DataFrame({"Reading": table["reading"], "published": table["ii"], **columns})


def index_misses(found: pd.DataFrame) -> pd.Series:
    """Return by how much each meter set misses a printed index, at most."""
    return found.drop(columns=["Reading", "published"]).sub(found["published"], axis=0).abs().max()
