"""Plant one fault among bad meters, estimate, and compare what is named with what was planted."""

import pickle
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import papers
from papers.diagnosis import Estimate, PreparedNetwork
from papers.diagnosis.findings import NETWORK_KINDS
from papers.errors import UnobservableError
from papers.grid.cases import solved_net
from papers.quiet import ignoring
from papers.studies.causes.faults import Fault, planted
from papers.studies.causes.meters import Metering, solve

# A fault is detectable if, without noise, it raises J as much as a residual of 8 deviations.
DETECTABLE = 64.0
ERROR_SIZES = (20, 40)
# The word by which a rival names a kind, where that is another.
TITLES = {"clock": "offset", None: "bad meter"}
RIGHT, RIVAL, WRONG, MISSED = OUTCOMES = ("right", "among the rivals", "wrong", "missed")


@dataclass(frozen=True, eq=False)
class Snapshot:
    fault: Fault
    exact: pd.DataFrame
    sound: pd.DataFrame
    """What someone has who knows: the good meters, with their real deviations."""
    readings: pd.DataFrame


def drawn(network: str, name: str, metering: Metering, bad: float, rng: Generator) -> Snapshot:
    """``bad`` is the share of meters with a gross error."""
    return _drawn_on(pickle.loads(packed(network)), name, metering, bad, rng)


def _drawn_on(net: Any, name: str, metering: Metering, bad: float, rng: Generator) -> Snapshot:
    fault = planted(name, net, rng)
    exact = fault.exact(metering)
    sigma = fault.noise * exact["std_dev"]
    noisy = exact.assign(value=exact["value"] + sigma * rng.normal(size=len(exact)))
    rows = rng.choice(len(exact), int(np.ceil(bad * len(exact))), replace=False)
    errors = np.zeros(len(exact))
    errors[rows] = rng.choice([-1, 1], len(rows)) * rng.uniform(*ERROR_SIZES, len(rows))
    readings = fault.distort(noisy.assign(value=noisy["value"] + errors * sigma))
    return Snapshot(fault, exact, noisy.assign(std_dev=sigma).drop(index=rows), readings)


def trial(
    network: str, name: str, metering: Metering, bad: float, rng: Generator
) -> dict[str, Any]:
    return {"network": network} | trial_on(packed(network), name, metering, bad, rng)


@lru_cache(maxsize=1)
def packed(network: str) -> bytes:
    """Return the solved network for a trial to carry, since a worker may lack its file."""
    net = solved_net(network)
    with ignoring():
        solve(net)
    return pickle.dumps(net)


def trial_on(
    packed_net: bytes, name: str, metering: Metering, bad: float, rng: Generator
) -> dict[str, Any]:
    with ignoring():
        net, intact = unpacked(packed_net)
        snapshot = _drawn_on(net, name, metering, bad, rng)
        fault = snapshot.fault
        grid, known = (
            intact if each is net else papers.prepare(each) for each in (fault.stored, fault.real)
        )
        result = grid.estimate(snapshot.readings, unobservable="skip")
        compared = {"": result}
        if fault.kind in NETWORK_KINDS:
            options: dict[str, Any] = {"unobservable": "skip", "trust_network": True}
            compared["trusting_"] = grid.estimate(snapshot.readings, **options)
        informed = _informed(known, snapshot)
        detectable = _detectable(grid, snapshot)
    row = {"planted": name, "metering": metering, "bad": bad, "detectable": detectable}
    seen = informed.buses["observable"] if informed else pd.Series(False, fault.real.res_bus.index)
    for prefix, each in compared.items():
        row[f"{prefix}outcome"] = outcome(each, fault)
        row[f"{prefix}blamed"] = int(each.measurements["bad"][snapshot.sound.index].sum())
        row[f"{prefix}error"] = state_error(each, fault.real, seen)
    found = corrections(result)["kind"]
    if len(found):
        row["named"] = found.iloc[0]
    else:
        row["named"] = "meters" if result.measurements["bad"].any() else "nothing"
    return row | {
        "informed_error": state_error(informed, fault.real, seen) if informed else np.nan,
        "blames_network": bool(found.isin(NETWORK_KINDS).any()),
        "converged": result.converged,
    }


@lru_cache(maxsize=1)
def unpacked(packed_net: bytes) -> tuple[Any, PreparedNetwork]:
    """Most trials leave the network as it is, and a fault that changes it takes a copy."""
    net = pickle.loads(packed_net)
    with ignoring():
        return net, papers.prepare(net)


def _informed(known: PreparedNetwork, snapshot: Snapshot) -> Estimate | None:
    """Among very many bad meters, the good ones may determine nothing."""
    try:
        sound = snapshot.sound
        return known.estimate(sound, "wls", unobservable="skip") if len(sound) else None
    except UnobservableError:
        return None


def _detectable(grid: PreparedNetwork, snapshot: Snapshot) -> bool:
    kind, exact = snapshot.fault.kind, snapshot.fault.distort(snapshot.exact)
    if kind not in NETWORK_KINDS:  # Least squares on a wrong unit is slow, and in no doubt.
        return kind in (None, "noise") or not exact.equals(snapshot.exact)
    fit = grid.estimate(exact, "wls", unobservable="skip")
    return not fit.converged or fit.objective > DETECTABLE


def outcome(result: Estimate, fault: Fault) -> str:
    """Right means that the planted cause is the first correction, or that neither exists."""
    found = corrections(result)
    if len(found):
        first = found.iloc[0]
        placed = fault.element is None or first["element"] == fault.element
        if (first["kind"], first["element_type"]) == (fault.kind, fault.element_type) and placed:
            return RIGHT
    elif fault.kind is None:
        return RIGHT
    place = "" if fault.element is None else f"{fault.element_type} {fault.element}"
    title = re.compile(rf"\b{TITLES.get(fault.kind, fault.kind)}\b.*{place}\b")
    among = result.causes if fault.kind else found
    if any(title.search(rival) for rivals in among["rivals"] for rival in rivals):
        return RIVAL
    return WRONG if len(found) else MISSED


def state_error(result: Estimate, real: Any, buses: pd.Series) -> float:
    """Return the largest error of a voltage phasor at these ``buses``, in pu; a lost one has 1."""
    found, truth = (
        (table["vm_pu"] * np.exp(1j * np.radians(table["va_degree"])))[buses]
        for table in (result.buses, real.res_bus)
    )
    return float((found - truth).abs().fillna(1.0).max())


def corrections(result: Estimate) -> pd.DataFrame:
    return result.causes[result.causes["reading"].isna()]
