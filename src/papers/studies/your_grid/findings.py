"""Show what the estimate says about the causes, the meters and the state."""

from typing import Any

import numpy as np
import pandas as pd

from papers.diagnosis import Estimate
from papers.diagnosis.findings import SEPARATOR, Finding
from papers.diagnosis.results.estimate import first_snapshot
from papers.diagnosis.results.suspects import suspects
from papers.estimators.methods import METHODS
from papers.lab import style
from papers.lab.claims import Claim, Control
from papers.lab.diagrams import one_line_diagram
from papers.lab.digits import rounded
from papers.lab.exhibits import Figure, Prose, Table
from papers.lab.intervals import exact, proportion
from papers.lab.layout import joined_buses
from papers.lab.markdown import literal, one_line
from papers.lab.sites import coupled_buses, site_of
from papers.studies.your_grid.inputs import is_sample
from papers.studies.your_grid.sample import FAULTS
from papers.studies.your_grid.settings import Settings

MOST_SUSPECTS_SHOWN, MOST_SUSPECTS_TOLD = 20, 3


def corrections(result: Estimate) -> list[Finding]:
    """Return the causes whose correction the state rests on, each once."""
    return [episode.finding for episode in result._episodes if episode.finding.corrected]


def subject(method: str) -> str:
    return (
        "the default method" if method == Settings.model_fields["method"].default else f"`{method}`"
    )


def cause_table(causes: pd.DataFrame, method: str) -> Table | Prose:
    scope = "" if METHODS[method].names_causes else f" `{method}` corrects nothing."
    if causes.empty:
        return Prose(f"No cause was found.{scope}")
    shown = causes.head(MOST_SUSPECTS_SHOWN)
    data = shown[["kind", "description", "explains"]]
    if "snapshots" in shown:
        data = data.join(shown[["first_time", "last_time"]].astype(str))
    if shown["rivals"].map(len).any():
        data = data.assign(rivals=shown["rivals"].map(SEPARATOR.join))
    caption = f"`result.causes` in part ({len(shown)} of {len(causes):,} rows)."
    if made := causes["reading"].isna().sum():
        shows = f"""Corrections make up {made:,} of the {len(causes):,} causes. The state below is
            that of the corrected model; `net` and the readings are unchanged."""
    else:
        shows = f"Every cause is a single meter, so the network was used as it is stored.{scope}"
    return Table("causes", data, caption, shows=shows)


def suspect_table(result: Estimate) -> Table | Prose:
    table = suspects(result)
    if table.empty:
        return Prose("No meter is suspect.")
    shown = table.head(MOST_SUSPECTS_SHOWN)
    columns = {
        "Row": shown["reading"],
        "Meter": shown["meter"].where(shown["meter"] != "", shown["quantity"]),
        "Reading": shown["value"],
        "Estimate": shown["estimate"],
        "Unit": shown["unit"],
        "Error / σ": shown["size"],
        "Finding": shown["finding"],
    }
    if (shown["rivals"] != "").any():
        columns["Or else"] = shown["rivals"]
    caption = f"The suspect meters, worst first ({len(shown)} of {len(table):,})."
    data = pd.DataFrame(columns)
    told = data[["Meter", "Reading", "Estimate"]].join(shown["factor"]).head(MOST_SUSPECTS_TOLD)
    shows = "; ".join(_pattern(*row) for row in told.itertuples(index=False))
    return Table("suspects", data, caption, digits=3, shows=f"{shows}.")


def _pattern(meter: str, reading: float, estimate: float, factor: float) -> str:
    """Say how a reading departs from its estimate, in the terms that name a fault."""
    if factor > 0:
        return f"{literal(meter)} is in another unit"
    if not abs(estimate) > 1e-9 * abs(reading):
        return f"{literal(meter)} has no counterpart in the estimate"
    ratio = reading / estimate
    if factor < 0 or abs(ratio + 1) < 0.1:
        return f"{literal(meter)} has the opposite sign"
    if abs(ratio - 1) < 0.5:
        return f"{literal(meter)} is off by {100 * abs(ratio - 1):.2g}%"
    return f"{literal(meter)} reads {rounded(float(f'{ratio:.2g}'))} times its estimate"


def suspect_map(result: Estimate, net: Any = None) -> Figure:
    state = first_snapshot(result)
    buses = state.buses.index
    marked = buses.isin(suspects(result)["bus"])
    branches = [*joined_buses(buses, state.branches), *coupled_buses(buses, net)]
    drawing, axes = style.panels(height=5)
    positions = one_line_diagram(
        axes,
        len(buses),
        branches,
        fills=[style.ORANGE if suspect else "white" for suspect in marked],
        labels=[str(bus) for bus in buses],
    )
    data = pd.DataFrame({"bus": buses, "suspect": marked})
    caption = "The network, with pandapower's bus indices. Orange buses hold a suspect meter."
    shows = f"Suspect meters sit at {marked.sum():,} of the {len(buses):,} buses."
    if any(marked[start] and marked[end] for start, end in branches):
        shows += " Some of those are neighbours, so check the network's data there too."
    elif marked.sum() > 1:
        shows += " No two of those are neighbours."
    if placed := [found for found in corrections(result) if found.buses]:
        corrected = np.zeros(len(buses), bool)
        for found in placed:
            at, wires = site_of(
                buses, state.branches, found.element_type, found.element, found.buses
            )
            corrected[at] = True
            for pair in wires:
                axes.plot(*positions[list(pair)].T, color=style.BLUE, linewidth=4, zorder=2)
        axes.scatter(*positions[corrected].T, s=520, facecolors="none", edgecolors=style.BLUE)
        data["corrected"] = corrected
        caption += " Blue marks what was corrected."
        shows += f" The corrections concern {corrected.sum():,}."
    alt = f"A network of {len(buses)} buses, {marked.sum()} of them marked for a suspect meter."
    return Figure("suspect_map", drawing, data, caption, alt, shows=shows)


def voltage_profile(result: Estimate, plain: Estimate) -> Figure:
    """Draw the estimated magnitudes beside those of least squares on all readings."""
    state, naive = first_snapshot(result).buses, first_snapshot(plain)
    data = state[["vm_pu", "vm_std_pu"]].rename_axis("bus").reset_index()
    converged = naive.converged and first_snapshot(result).converged
    compared = converged and METHODS[result.method].flags_readings
    drawing, grid = style.panels(1 + compared, height=3.2 + 2 * compared, squeeze=False)
    spread, look = 1.96 * data["vm_std_pu"], style.look(result.method)
    for axes in grid.flat:
        axes.errorbar(data["bus"], data["vm_pu"], spread, ls="", label=result.method, **look)
        axes.set(xlabel="bus index", ylabel="voltage magnitude (pu)")
    if compared:
        data["wls_vm_pu"] = naive.buses["vm_pu"].to_numpy()
        label = "wls, on all readings"
        grid[1, 0].plot(data["bus"], data["wls_vm_pu"], ls="", label=label, **style.look("wls"))
    style.legend_below(drawing)
    caption = "The estimated voltages with their 95% intervals"
    caption += f", at {literal(result.times[0])}." if result.times else "."
    shows = f"The widest error bar is ±{spread.max():.2g} pu."
    if not first_snapshot(result).converged:
        shows = "The fit did not converge, so neither its voltages nor their error bars hold."
    if compared:
        caption += " Below, least squares on all readings is added."
        gaps = (data["wls_vm_pu"] - data["vm_pu"]).abs()
        shows += f""" Least squares lies outside the bars at {(gaps > spread).sum():,} of the
            {len(data):,} buses, and is up to {gaps.max():.2g} pu away."""
    elif not naive.converged:
        shows += " Least squares on all readings does not converge."
    elif converged:
        shows += f" `{result.method}` is least squares itself, so there is nothing to compare."
    alt = "Estimated voltage magnitude at each bus, with error bars."
    return Figure("voltage_profile", drawing, data, caption, alt, digits=3, shows=shows)


def claims(settings: Settings, result: Estimate) -> list[Claim]:
    """Compare the flagged meters with the planted ones; only the sample's are known."""
    if not is_sample(settings):
        return []
    readings = result.measurements
    named = set(readings.query("bad")["name"])
    doubtful = set(readings.loc[readings["normalized_residual"].abs() > 2, "name"])
    faults = "; ".join(f"{name}: {cause}" for name, (_, cause) in FAULTS.items())
    who = subject(result.method)
    return [
        Claim(
            id="planted-meters",
            role="main",
            where="This book",
            statement=f"{who[0].upper()}{who[1:]} flags the sample's faulty meters, and no others",
            published=f"all {len(FAULTS)} planted faults",
            measured=exact(len(named & set(FAULTS))),
            quantity="count of planted faults flagged",
            rule="the flagged meters are exactly the planted ones",
            holds=named == set(FAULTS),
            control=Control(
                what="every normalized residual above 2 is flagged",
                holds=doubtful == set(FAULTS),
            ),
            depends_on=("method",),
            note=f"The planted faults are {faults}",
        )
    ]


def answer(result: Estimate, drills: pd.DataFrame) -> str:
    readings = result.measurements
    outcome = "flags" if result.converged else "**does not converge**, so do not trust it. It flags"
    unchecked = "Some readings here are" if readings["critical"].any() else "No reading here is"
    made = len(corrections(result))
    mended = f"makes {made:,} correction{'s' * (made > 1)}" if made else "makes no correction"
    if METHODS[result.method].names_causes:
        needs = "each other, and a model of the network that is right in most places"
    else:
        needs = f"each other, and `{result.method}` also needs a correct model of the network"
    if len(drills):
        drill = f"""In a drill that spoils one meter at a time, the method names
            {proportion(drills["named"]):.0%} of the errors."""
    elif not first_snapshot(result).converged:
        drill = "How many errors would go unnoticed cannot be told without a fit that converges."
    else:
        drill = "How many errors would go unnoticed cannot be told until the readings are mended."
    return f"""**The method.** One call estimates the voltages and names what disagrees with the
        rest: a meter or, with the default method, a switch, tap, impedance, clock or unit. On the
        {len(readings):,} readings of this page, `{result.method}` {outcome}
        {readings["bad"].sum():,} as bad, and {mended}.

        **When it helps.** It needs meters that check {needs}. {unchecked} wholly unchecked.
        {one_line(drill)}"""
