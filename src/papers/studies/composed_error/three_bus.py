"""The three-bus network of Fig. 3, with impedances and state fitted to Table I."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from papers.arrays import Complex, Vector
from papers.grid import Meters, Network, meters_named
from papers.lab import style
from papers.lab.claims import Claim
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.lab.intervals import exact
from papers.studies.composed_error import printed
from papers.studies.composed_error.metered_system import MeteredSystem, Noise
from papers.studies.composed_error.settings import DEFAULTS, Settings

LINES = ((0, 1), (0, 2), (1, 2))
# The printed readings are rounded and hold noise, so an index may miss by more than a value.
INDEX_WEIGHT = 0.2
# Three resistances, three reactances, two angles and two magnitudes.
START = np.array([0.01] * 3 + [0.5] * 3 + [0.1, -0.1, 1.0, 1.0])
BOUNDS = ([0.0] * 3 + [0.01] * 3 + [-1.5] * 2 + [0.5] * 2, [2.0] * 6 + [1.5] * 4)


def impedances(parameters: Vector) -> Complex:
    return parameters[:3] + 1j * parameters[3:6]


def state(parameters: Vector) -> Complex:
    """Scaling V by c and z by c² changes no power, so bus 1 is held at 1 pu."""
    return np.r_[1, parameters[8:] * np.exp(1j * parameters[6:8])]


def _network(parameters: Vector) -> Network:
    start, end = np.transpose(LINES)
    return Network.from_impedances(start, end, impedances(parameters))


@cache
def _meters() -> Meters:
    return meters_named(_network(START), [*printed.table1()["reading"], "V3"])


def _system(parameters: Vector, settings: Settings) -> MeteredSystem:
    return MeteredSystem.of(_network(parameters), _meters(), state(parameters), settings)


def fit_table1(noise: Noise = "proportional", start: Vector = START) -> Vector:
    """Return the ten parameters that best give Table I's ten values and ten innovation indices."""
    table = printed.table1()
    target = np.r_[table["value"], INDEX_WEIGHT * table["ii"]]

    def misfit(parameters: Vector) -> Vector:
        trial = _system(parameters, DEFAULTS).under(noise)
        return np.r_[trial.truth[:-1], INDEX_WEIGHT * trial.design.innovation[:-1]] - target

    found = least_squares(misfit, start, "3-point", BOUNDS, ftol=1e-12, xtol=1e-12, gtol=1e-12)
    # Rounding gives every machine the same network.
    return np.round(found.x, 3)


@cache
def fitted(noise: Noise = "proportional") -> Vector:
    return fit_table1(noise)


def metered_system(settings: Settings, noise: Noise = "proportional") -> MeteredSystem:
    """Return the network that fits Table I best if its weights were those of ``noise``."""
    return _system(fitted(noise), settings).under(noise)


def figure() -> Figure:
    parameters, metered = fitted(), metered_system(DEFAULTS)
    drawing, axes = style.panels(height=4.8)
    positions = one_line_diagram(axes, 3, LINES)
    centre, size = positions.mean(axis=0), np.ptp(positions)
    values = dict(zip(metered.labels, metered.truth, strict=True))
    parts = []

    def write(part: str, at: Vector, outwards: float, text: str, colour: str) -> None:
        away = (at - centre) / np.linalg.norm(at - centre)
        place = at + outwards * size * away
        axes.text(*place, text, ha="center", va="center", fontsize=10, color=colour)
        parts.append({"part": part, "label": text.replace("\n", "; ")})

    def meters(site: str) -> str:
        return "\n".join(
            f"{name} = {value:.2f}" for name, value in values.items() if name[1:] == site
        )

    for bus, voltage in enumerate(state(parameters)):
        site = str(bus + 1)
        text = f"{abs(voltage):.3f} ∠ {np.angle(voltage):.3f}\n{meters(site)}"
        write(f"bus {site}", positions[bus], 0.26, text, style.BLACK)
    for (one, other), z in zip(LINES, impedances(parameters), strict=True):
        middle, text = positions[[one, other]].mean(axis=0), f"{z.real:.3f}\n+ {z.imag:.3f}j"
        write(f"line {one + 1}-{other + 1}", middle, -0.13, text, style.GREY)
        for near, far in ((one, other), (other, one)):
            if text := meters(site := f"{near + 1}-{far + 1}"):
                at = 0.72 * positions[near] + 0.28 * positions[far]
                axes.plot(*at, "s", color=style.BLUE, markersize=7)
                write(f"end {site}", at + (middle - centre) * 0.8, 0, text, style.BLUE)
    axes.margins(0.36)
    value_miss, _ = misfits()
    return Figure(
        "fig3",
        drawing,
        pd.DataFrame(parts),
        "The three-bus network, **fitted** to Table I: voltages (pu ∠ angle in radians) and bus "
        "meters in black, impedances (pu) in grey, flow meters in blue.",
        "Three buses joined in a triangle, with the fitted impedances, voltages and the values "
        "of eleven meters.",
        shows=f"Its readings match Table I's within {value_miss:.3f} pu.",
    )


def misfits(noise: Noise = "proportional") -> tuple[float, float]:
    """Return by how much the fit misses Table I's values, and its indices, at most."""
    table, metered = printed.table1(), metered_system(DEFAULTS, noise)
    return (
        float(np.abs(metered.truth[:-1] - table["value"]).max()),
        float(np.abs(metered.design.innovation[:-1] - table["ii"]).max()),
    )


def claims() -> list[Claim]:
    values, indices = misfits()
    return [
        Claim(
            id="table1_indices",
            where="Table I",
            statement="The printed values and innovation indices belong to one three-bus network",
            published="indices from 0.70 to 1.88",
            quantity="largest miss of an innovation index, with faultless readings",
            measured=exact(round(indices, 2)),
            rule="ten fitted parameters give the ten values within 0.01 pu and the ten indices "
            "within 0.1 (the measured number is the largest miss of an index)",
            holds=values <= 0.01 and indices <= 0.1,
            depends_on=(),
            note="That is with percentage weights. With equal weights the best fit misses an "
            f"index by {misfits('constant')[1]:.1f}",
        ),
    ]
