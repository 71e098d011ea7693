"""Readings made up from a power flow, to try the estimators without data."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from papers.diagnosis.true_readings import true_readings
from papers.errors import InputError
from papers.quiet import keeping_filters

RELATIVE_SIGMA = 0.01


@keeping_filters
def simulate_readings(
    net: Any,
    *,
    seed: int = 0,
    bad: float = 0,
    error_size: tuple[float, float] = (20, 40),
    snapshots: int = 1,
    sigma_voltage: float = 0.004,
    sigma_power: float | None = None,
    noise: bool = True,
) -> pd.DataFrame:
    """Return readings of v, p and q at every bus, and of p and q at every end of every branch.

    Parameters
    ----------
    net : pandapowerNet
        The network. The power flow is solved on a copy.
    seed : int
        Fixes the noise and the errors.
    bad : int or float
        The number of bad meters, or their share if it is below 1.
    error_size : (float, float)
        The least and the largest gross error, in standard deviations. Its sign is random.
    snapshots : int
        More than one adds a ``time`` column. The snapshots share the state and the bad meters, and
        differ in noise and error size.
    sigma_voltage : float
        The deviation of a voltage, in pu.
    sigma_power : float, optional
        That of a power, in MW and MVAr. The default is 1% of the meter's apparent power, or of the
        network's median if that is more.
    noise : bool
        False leaves the noise out, but not the gross errors.

    Returns
    -------
    DataFrame
        A row for each reading, with the columns of ``net.measurement``, and ``true_value`` and
        ``gross_error`` to check a result against.

    Examples
    --------
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> readings = papers.simulate_readings(net, bad=2)
    >>> len(readings), len(readings.query("gross_error != 0"))
    (63, 2)
    """
    _check(seed, bad, error_size, snapshots, sigma_voltage, sigma_power)
    meters = true_readings(net)
    apparent = meters.pop("apparent").to_numpy()
    if sigma_power is None:
        flowing = apparent[apparent > 1e-6 * net.sn_mva]
        deviation = RELATIVE_SIGMA * np.fmax(
            apparent, np.median(flowing) if len(flowing) else net.sn_mva
        )
    else:
        deviation = np.full(len(meters), float(sigma_power))
    meters["std_dev"] = np.where(meters["measurement_type"] == "v", sigma_voltage, deviation)

    count = round(bad * len(meters)) if bad < 1 else int(bad)
    if count > len(meters):
        raise InputError(f"bad is {bad}, but there are only {len(meters)} meters")
    rng = np.random.default_rng(seed)
    signs = np.zeros(len(meters))
    signs[rng.choice(len(meters), count, replace=False)] = rng.choice([-1, 1], count)
    table = pd.concat([meters] * snapshots, ignore_index=True)
    sizes = np.tile(signs, snapshots) * rng.uniform(*error_size, len(table))
    table["gross_error"] = sizes * table["std_dev"]
    jitter = noise * rng.normal(size=len(table)) * table["std_dev"]
    table["value"] = table["true_value"] + jitter + table["gross_error"]
    columns = ["name", "measurement_type", "element_type", "element", "value", "std_dev", "side"]
    if snapshots > 1:
        table["time"] = np.repeat(np.arange(snapshots), len(meters))
        columns.append("time")
    return table[[*columns, "true_value", "gross_error"]]


# By an argument's name: its value, whether that will do, and what it must be.
Rules = dict[str, tuple[Any, bool, str]]


def _check(seed: Any, bad: Any, sizes: Any, snapshots: Any, voltage: Any, power: Any) -> None:
    several = isinstance(snapshots, Integral) and int(snapshots) > 0
    rules = {
        "seed": (seed, is_size(seed) and isinstance(seed, Integral), "an integer from 0 up"),
        "bad": (bad, is_size(bad) and (bad < 1 or bad % 1 == 0), "a count, or a share below 1"),
        "snapshots": (snapshots, several, "1 or more"),
    }
    require(rules | size_rules(sizes, voltage, power))


def size_rules(sizes: Any, voltage: Any, power: Any) -> Rules:
    pair = np.shape(sizes) == (2,) and all(map(is_size, sizes))
    return {
        "error_size": (sizes, pair and sizes[0] <= sizes[1], "(least, most), from 0 up"),
        "sigma_voltage": (voltage, is_size(voltage) and voltage > 0, "above 0"),
        "sigma_power": (power, power is None or (is_size(power) and power > 0), "above 0"),
    }


def is_size(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < np.inf


def require(rules: Rules) -> None:
    for name, (value, holds, rule) in rules.items():
        if not holds:
            raise InputError(f"{name} is {value!r}, but it must be {rule}")
