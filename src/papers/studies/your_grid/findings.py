"""Show what the estimate says about the meters and the state."""

import numpy as np
import pandas as pd

from papers.diagnosis import Estimate
from papers.diagnosis.results.estimate import first_snapshot
from papers.diagnosis.results.suspects import suspects
from papers.estimators.methods import METHODS
from papers.lab import style
from papers.lab.claims import Claim, Control
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure, Prose, Table
from papers.lab.intervals import exact
from papers.lab.layout import joined_buses
from papers.lab.markdown import literal
from papers.lab.run import Run
from papers.studies.your_grid.inputs import is_sample
from papers.studies.your_grid.sample import FAULTS
from papers.studies.your_grid.settings import Settings

MOST_SUSPECTS_SHOWN = 20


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
        "Finding": [f"undecided, group {group}" if group else "bad" for group in shown["group"]],
    }
    caption = f"The suspect meters, worst first ({len(shown)} of {len(table):,})."
    return Table("suspects", pd.DataFrame(columns), caption, digits=3)


def suspect_map(result: Estimate) -> Figure:
    state = first_snapshot(result)
    buses = state.buses.index
    marked = buses.isin(suspects(result)["bus"])
    drawing, axes = style.panels(height=5)
    one_line_diagram(
        axes,
        len(buses),
        joined_buses(buses, state.branches),
        fills=[style.ORANGE if suspect else "white" for suspect in marked],
        labels=[str(bus) for bus in buses],
    )
    return Figure(
        "suspect_map",
        drawing,
        pd.DataFrame({"bus": buses, "suspect": marked}),
        "The network, with pandapower's bus indices. Orange buses hold a suspect meter.",
        f"A network of {len(buses)} buses, {marked.sum()} of them marked for a suspect meter.",
    )


def voltage_profile(result: Estimate, plain: Estimate) -> Figure:
    """Draw the estimated magnitudes beside those of least squares on all readings."""
    state, naive = first_snapshot(result).buses, first_snapshot(plain)
    data = state[["vm_pu", "vm_std_pu"]].rename_axis("bus").reset_index()
    compared = naive.converged and METHODS[result.method].flags_readings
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
    if compared:
        gap = np.nanmax(np.abs(data["wls_vm_pu"] - data["vm_pu"]))
        caption += f" Below, least squares on all readings is up to {gap:.2g} pu away."
    elif not naive.converged:
        caption += " Least squares on all readings does not converge."
    alt = "Estimated voltage magnitude at each bus, with error bars."
    return Figure("voltage_profile", drawing, data, caption, alt, digits=3)


def claims(run: Run[Settings], result: Estimate) -> list[Claim]:
    """Compare the flagged meters with the planted ones; only the sample's are known."""
    if not is_sample(run.settings):
        return []
    readings = result.measurements
    named = set(readings.query("bad")["name"])
    doubtful = set(readings.loc[readings["normalized_residual"].abs() > 2, "name"])
    faults = "; ".join(f"{name}: {cause}" for name, (_, cause) in FAULTS.items())
    return [
        Claim(
            id="planted-meters",
            role="main",
            where="This book",
            statement="The default method flags the sample's faulty meters, and no others",
            published=f"{len(FAULTS)} planted",
            measured=exact(len(named & set(FAULTS))),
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
