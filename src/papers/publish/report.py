"""Write an estimate as four tables and one self-contained page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from papers.diagnosis import Estimate
from papers.diagnosis.results.causes import CORRECTED, SEPARATOR
from papers.diagnosis.results.estimate import PLACE_COLUMNS
from papers.diagnosis.results.suspects import suspects
from papers.estimators.methods import METHODS
from papers.files.tables import write_csv
from papers.lab import environment
from papers.lab.digits import rounded
from papers.publish.report_map import maps
from papers.publish.report_verdicts import (
    chi_square_tests,
    fail_by_chance,
    listed_causes,
    outcome_counts,
)

FILES = ("buses.csv", "branches.csv", "measurements.csv", "causes.csv", "report.html")
# Written only if they have rows.
GAP_FILES = ("meters_to_add.csv", "pseudo_measurements.csv")
# The page stays quick to open; the tables beside it hold everything.
MOST_ROWS, MOST_SNAPSHOTS, MOST_CORRECTIONS, MOST_METERS_TOLD = 5000, 100, 100, 10


def write_results(
    result: Estimate,
    folder: Path,
    network: str,
    notes: Sequence[str],
    *,
    net: Any = None,
    trust_network: bool = False,
) -> None:
    """Write ``FILES`` into ``folder``; ``notes`` are the warnings about the input.

    The result knows neither the bus couplers, which the map takes from ``net``, nor whether it was
    made with ``trust_network``.
    """
    buses, branches, measurements, causes, report = (folder / name for name in FILES)
    timed = len(result.times) > 0
    write_csv(result.buses.reset_index(names=["time", "bus"] if timed else "bus"), buses)
    write_csv(result.branches.reset_index("time") if timed else result.branches, branches)
    label = result.measurements.index.name or "index"
    write_csv(result.measurements.reset_index(names=label), measurements)
    joined = {
        name: [SEPARATOR.join(map(str, cell)) for cell in result.causes[name]]
        for name in ("rivals", "buses")
    }
    # As text, or the empty cells of the corrections would turn the other rows' labels into floats.
    rows = ["" if row is None else str(row) for row in result.causes["reading"]]
    write_csv(result.causes.assign(**joined, reading=rows), causes)
    for name, table in zip(
        GAP_FILES, (result.meters_to_add, result.pseudo_measurements), strict=True
    ):
        if len(table):
            write_csv(table, folder / name)
    page = _page(result, Path(network).name, notes, net, trust_network)
    report.write_text(page, encoding="utf-8")


def write_chapter_results(
    result: Estimate, network: str, notes: Sequence[str], net: Any = None
) -> None:
    """Write ``FILES`` into the output folder of a chapter's run, if it has one."""
    if report := environment.output_path(FILES[-1]):
        write_results(result, report.parent, network, notes, net=net)


def _page(result: Estimate, title: str, notes: Sequence[str], net: Any, trusted: bool) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("papers.publish"), autoescape=True, trim_blocks=True
    )
    templates.filters["number"] = lambda value, digits=4: (
        "–" if pd.isna(value) else rounded(value, digits)
    )
    templates.filters["counted"] = lambda count, noun: f"{count:,} {noun}{'s' * (count != 1)}"
    table, tests = suspects(result), chi_square_tests(result)
    corrections, meters = listed_causes(result)
    long = len(tests) > MOST_SNAPSHOTS
    return templates.get_template("report.html").render(
        title=title,
        result=result,
        method=METHODS[result.method],
        trusted=trusted,
        timed=len(result.times) > 0,
        count=len(tests),
        label=result.measurements.index.name or "index",
        notes=[note for note in notes if not note.startswith(CORRECTED)],
        corrections=corrections,
        meters=meters,
        suspects=table.to_dict("records"),
        clustered=int(result.measurements["clustered"].sum()),
        critical=_critical(result).to_dict("records"),
        tally=tests["test"].value_counts().to_dict(),
        by_chance=fail_by_chance(tests),
        outcomes=outcome_counts(tests).to_dict("records") if long else [],
        snapshots=(tests[tests["doubtful"]] if long else tests).to_dict("records"),
        advice=_advice(result).to_dict("records"),
        most_rows=MOST_ROWS,
        most_snapshots=MOST_SNAPSHOTS,
        most_corrections=MOST_CORRECTIONS,
        most_meters=MOST_METERS_TOLD,
        **maps(result, table, corrections[:MOST_CORRECTIONS], meters, net),
    )


def _critical(result: Estimate) -> pd.DataFrame:
    """Return the first critical reading of each meter, with the number of them."""
    readings = result.measurements
    table = readings[readings["critical"]].rename_axis("reading").reset_index()
    if not result.times:
        return table
    meter = table.groupby(["name", *PLACE_COLUMNS], sort=False, dropna=False).ngroup()
    return table.assign(snapshots=table.groupby(meter)["time"].transform("nunique"))[
        ~meter.duplicated()
    ]


def _advice(result: Estimate) -> pd.DataFrame:
    """Return each meter to add once, with the number of snapshots that lack it."""
    advice = (
        result.meters_to_add.fillna({"side": ""})
        if len(result.meters_to_add)
        else result.meters_to_add
    )
    counts = advice.groupby([*PLACE_COLUMNS, "bus"], sort=False).size().rename("snapshots")
    return counts.sort_values(ascending=False, kind="stable").reset_index()
