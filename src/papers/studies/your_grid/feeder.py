"""A feeder with few meters: what they show, and what one more would buy."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.contest import feeder_meters as meters
from papers.diagnosis import Estimate, PreparedNetwork, prepare
from papers.grid.cases import solve_power_flow
from papers.lab import style, undecided
from papers.lab.claims import Claim
from papers.lab.diagrams import one_line_diagram
from papers.lab.doing_nothing import DoingNothing
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import FEWEST_TRIALS
from papers.lab.run import Run
from papers.quiet import ignoring
from papers.studies.your_grid.drill import error_bar_claim
from papers.studies.your_grid.settings import Settings

TRIALS = 100
KINDS = {
    "ammeter": (style.ORANGE, "^"),
    "P and Q meter": (style.BLUE, "s"),
    "voltmeter": (style.GREEN, "o"),
}
PERCENT = 100


@dataclass(frozen=True, eq=False)
class Offers:
    """Each meter that could be added, with the largest deviation of a voltage that it leaves."""

    table: pd.DataFrame
    best_rows: pd.DataFrame
    stated: pd.DataFrame
    """By bus: the deviation ``before``, and ``after`` the best meter is added."""

    @property
    def best(self) -> pd.Series:
        return self.table.loc[self.table["largest"].idxmin()]


def example() -> tuple[Any, pd.DataFrame]:
    """Return the solved network and its readings, without noise."""
    from pandapower.networks import create_cigre_network_mv

    net = create_cigre_network_mv(with_der="pv_wind")
    solve_power_flow(net)
    return net, meters.feeder_readings(net)


def meter_map(net: Any, readings: pd.DataFrame) -> Figure:
    def read(kind: str) -> pd.Series:
        return readings.loc[readings["measurement_type"] == kind, "element"]

    lines, buses = meters.closed_lines(net), net.bus.index
    transformers = list(zip(net.trafo["hv_bus"], net.trafo["lv_bus"], strict=True))
    branches = [*zip(lines["from_bus"], lines["to_bus"], strict=True), *transformers]
    forecast = readings.query("measurement_type == 'p' and element_type == 'bus'")["element"]
    has = np.select(
        [buses.isin(read("v")), buses.isin(forecast)], ["meters", "a forecast"], "nothing"
    )
    colours = {"meters": style.SKY, "a forecast": "#D9D9D9", "nothing": "white"}
    drawing, axes = style.panels(height=3.6)
    positions = one_line_diagram(
        axes,
        len(buses),
        branches,
        transformers=transformers,
        fills=[colours[each] for each in has],
        labels=[str(bus) for bus in buses],
    )
    for name, colour in colours.items():
        axes.scatter([], [], 70, colour, edgecolors=style.BLACK, label=f"bus with {name}")
    middles = positions[lines.loc[read("i"), ["from_bus", "to_bus"]].to_numpy()].mean(axis=1)
    axes.scatter(*middles.T, 70, style.ORANGE, marker="^", zorder=4, label="ammeter")
    style.legend_below(drawing, 4)
    real = len(readings) - 2 * len(forecast)
    return Figure(
        "feeder_map",
        drawing,
        pd.DataFrame({"bus": buses, "has": has}),
        "The two feeders, with their tie lines open. Both transformers have P and Q meters.",
        "Two radial feeders, with meters at the substation and forecasts at the other buses.",
        shows=f"""Only {real} readings come from meters, for {2 * len(buses) - 1} unknowns.
            The other {2 * len(forecast)} are forecasts.""",
    )


def offers(net: Any, readings: pd.DataFrame) -> Offers:
    """Try a voltmeter at each bus, and an ammeter and a P and Q meter on the line that feeds it."""
    from pandapower.topology import calc_distance_to_bus

    grid, lines = prepare(net), meters.closed_lines(net)

    def deviations(*more: pd.DataFrame) -> pd.Series:
        with ignoring():
            table = pd.concat([readings, *more], ignore_index=True)
            return grid.estimate(table, "wls").buses["vm_std_pu"]

    far = calc_distance_to_bus(net, net.ext_grid["bus"].iloc[0])
    fed = lines[["from_bus", "to_bus"]].apply(lambda ends: far[ends].idxmax(), axis=1)
    tried = []
    for line, bus in fed.sort_values().items():
        added = (
            meters.ammeters(net, [line]),
            meters.power_meters(net, [line]),
            meters.voltmeters(net, [bus]),
        )
        tried += [
            (kind, bus, rows, deviations(rows)) for kind, rows in zip(KINDS, added, strict=True)
        ]
    table = pd.DataFrame(
        [(k, b, std.max()) for k, b, _, std in tried], columns=["meter", "bus", "largest"]
    )
    *_, rows, after = tried[table["largest"].argmin()]
    return Offers(table, rows, pd.DataFrame({"before": deviations(), "after": after}))


def experiment(
    run: Run[Settings], net: Any, readings: pd.DataFrame, offered: Offers
) -> pd.DataFrame:
    """Estimate from the same noisy readings, without the best meter and with it."""
    table = pd.concat([readings, offered.best_rows], ignore_index=True)
    trial = partial(
        _trial, prepare(net), table, len(readings), net.res_bus["vm_pu"], run.settings.method
    )
    return run.simulate("feeder", trial, TRIALS)


def _trial(
    grid: PreparedNetwork,
    exact: pd.DataFrame,
    installed: int,
    truth: pd.Series,
    method: str,
    rng: np.random.Generator,
) -> dict[str, Any]:
    readings = meters.with_noise(exact, rng)
    record: dict[str, Any] = {"failed": False, "squared_score": 0.0}
    for name, table in (("before", readings[:installed]), ("after", readings)):
        with ignoring():
            result = grid.estimate(table, method)
        error = result.buses["vm_pu"] - truth
        record["failed"] |= not result.converged
        record["squared_score"] += ((error / result.buses["vm_std_pu"]) ** 2).mean() / 2
        record |= {f"{name} {bus}": value for bus, value in error.items()}
    return record


def purchase_figure(net: Any, offered: Offers, trials: pd.DataFrame) -> Figure:
    table, stated, best = offered.table, offered.stated, offered.best
    drawing, (upper, lower) = style.panels(2, height=6.8, sharex=True)
    present, enough = stated["before"].max(), len(trials) >= FEWEST_TRIALS
    upper.axhline(PERCENT * present, color=style.GREY, ls="--", label="no new meter")
    for kind, (colour, marker) in KINDS.items():
        rows = table[table["meter"] == kind]
        upper.plot(rows["bus"], PERCENT * rows["largest"], marker, color=colour, ms=6, label=kind)
    upper.set(title="A new meter at this bus, or on the line to it", ylabel="largest deviation (%)")
    data = table.pivot(index="bus", columns="meter", values="largest").join(stated, how="right")
    for name, label, colour in (
        ("before", "no new meter", style.GREY),
        ("after", best["meter"], KINDS[best["meter"]][0]),
    ):
        errors = trials[[f"{name} {bus}" for bus in stated.index]].to_numpy()
        real = np.sqrt((errors**2).mean(axis=0)) if enough else np.full(len(stated), np.nan)
        data[f"{name}_error"] = real
        bars = stated.index + (0.2 if name == "after" else -0.2)
        lower.bar(bars, PERCENT * stated[name], 0.4, color=colour, alpha=0.6, label=label)
        if enough:
            legend = "real error" * (name == "after")
            lower.plot(bars, PERCENT * real, "x", color=style.BLACK, label=legend)
    lower.set(title="Every voltage, with the best of them", xlabel="bus", ylabel="deviation (%)")
    lower.set_xticks(stated.index)
    for axes, top in ((upper, 1.1), (lower, 1.05)):
        axes.set_ylim(0, top * PERCENT * present)
    upper.legend(loc="lower left", ncols=4, columnspacing=1, handletextpad=0.3)
    data["doing_nothing"] = (net.res_bus["vm_pu"] - 1).abs()
    flat = np.sqrt((data["doing_nothing"] ** 2).mean())
    DoingNothing("1 pu everywhere", PERCENT * flat).draw_above(lower)
    lower.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    where = f"{'at' if best['meter'] == 'voltmeter' else 'on the line to'} bus {best['bus']}"
    least = table.groupby("meter")["largest"].min()
    gains = ", and ".join(
        f"the best {kind} takes it to {PERCENT * least[kind]:.2f}%"
        for kind in KINDS
        if kind != best["meter"]
    )
    crosses = f"""Crosses are the root mean square of the real error in {len(trials)} draws, of
        which {trials["failed"].sum()} did not converge."""
    if not enough:
        crosses = f"The real error is {undecided.WORDS}: the draws are too few."
    return Figure(
        "one_more_meter",
        drawing,
        data.rename_axis(index="bus", columns=None).reset_index(),
        f"The standard deviation of the voltages, in percent of nominal. {crosses}",
        "The largest deviation of a voltage for each further meter, and each bus's with the best.",
        digits=2,
        shows=f"""One {best["meter"]} {where} takes the largest deviation from
            {PERCENT * present:.2f}% to {PERCENT * best["largest"]:.2f}%; {gains}. Meters on the
            short feeder, buses 13 and 14, do nothing for it.""",
    )


def claims(trials: pd.DataFrame) -> list[Claim]:
    statement = "The stated deviations also match on a feeder with ammeters and forecasts"
    return [error_bar_claim("feeder-error-bars", statement, trials)]


def gap_table(complete: Estimate, skipped: Estimate, filled: Estimate) -> Table:
    gaps = ~skipped.buses["observable"]
    data = pd.DataFrame(
        {
            "Bus": skipped.buses.index,
            "Skip": skipped.buses["status"],
            "Fill (pu)": filled.buses["vm_pu"],
            "Its deviation (%)": PERCENT * filled.buses["vm_std_pu"],
            "Before the loss (%)": PERCENT * complete.buses["vm_std_pu"],
        }
    )[gaps]
    worst = skipped.buses["vm_std_pu"].idxmax()
    before, after = (PERCENT * each.buses["vm_std_pu"][worst] for each in (skipped, filled))
    shows = f"""Filling adds {len(filled.pseudo_measurements)} readings, which `pseudo_measurements`
        lists. They also help the {(~gaps).sum()} other buses. Observable need not mean accurate:
        with `"skip"`, bus {worst} has a deviation of {before:.2g}%, and with `"fill"`
        {after:.2g}%."""
    return Table(
        "gaps", data, "The buses that the readings no longer determine.", digits=3, shows=shows
    )
