"""Write an estimate as four tables and one self-contained page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from papers.diagnosis import Estimate
from papers.diagnosis.results.causes import CORRECTED
from papers.diagnosis.results.estimate import METER_COLUMNS
from papers.estimators.methods import METHODS
from papers.lab import outputs
from papers.lab.digits import rounded
from papers.publish.dossier import Dossier
from papers.publish.report_map import maps
from papers.publish.report_timeline import MOST_METERS, duration, moment, timeline
from papers.publish.report_verdicts import (
    chi_square_tests,
    fail_by_chance,
    listed_causes,
    outcome_counts,
)
from papers.publish.result_tables import GAP_TABLES, TABLES, ResultTables

REPORT = "report.html"
FILES = (*(f"{name}.csv" for name in TABLES), REPORT)
GAP_FILES = tuple(f"{name}.csv" for name in GAP_TABLES)
# The page stays quick to open; the tables beside it hold everything.
MOST_ROWS, MOST_SNAPSHOTS, MOST_CORRECTIONS, MOST_METERS_TOLD = 5000, 100, 100, 10
MOST_METERS_OF_A_SERIES = 200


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
    dossier = Dossier(result.method, result._times).add(result)
    with ResultTables(folder, "csv", result._times) as tables:
        tables.add_state(result)
        tables.add_measurements(result.measurements)
        tables.add_causes(dossier.causes())
    write_report(dossier, folder, network, notes, net, trust_network)


def write_report(
    dossier: Dossier,
    folder: Path,
    network: str,
    notes: Sequence[str],
    net: Any,
    trusted: bool,
    form: str = "csv",
) -> None:
    page = _page(dossier, Path(network).name, notes, net, trusted, form)
    (folder / REPORT).write_text(page, encoding="utf-8")


def write_chapter_results(
    result: Estimate, network: str, notes: Sequence[str], net: Any = None
) -> None:
    """Write ``FILES`` into the output folder of a chapter's run, if it has one."""
    outputs.save(REPORT, lambda path: write_results(result, path.parent, network, notes, net=net))


def _page(
    dossier: Dossier, title: str, notes: Sequence[str], net: Any, trusted: bool, form: str
) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("papers.publish"), autoescape=True, trim_blocks=True
    )
    templates.filters["number"] = lambda value, digits=4: (
        "–" if pd.isna(value) else rounded(value, digits)
    )
    templates.filters["counted"] = lambda count, noun: f"{count:,} {noun}{'s' * (count != 1)}"
    templates.filters.update(moment=moment, duration=duration)
    overview, times, tests = dossier.overview, dossier.times, chi_square_tests(dossier)
    most_meters = MOST_ROWS if overview.count == 1 else MOST_METERS_OF_A_SERIES
    table, long = dossier.suspects.table(most_meters), len(tests) > MOST_SNAPSHOTS
    corrections, meters = listed_causes(dossier)
    # In a long series every meter is flagged now and then, and would fill the map.
    marked = (
        table[: MOST_METERS if long else None] if overview.count > 1 else dossier.suspects.table()
    )
    biases = [cause for cause in meters if cause.finding.quantity == "bias"]
    return templates.get_template("report.html").render(
        title=title,
        result=overview,
        method=METHODS[overview.method],
        trusted=trusted,
        form=form,
        timed=times is not None,
        times=times,
        in_seconds=dossier.calendar.in_seconds,
        count=len(tests),
        label=dossier.label,
        notes=[note for note in notes if not note.startswith(CORRECTED)],
        corrections=corrections,
        meters=meters,
        suspects=table.to_dict("records"),
        marked=len(marked),
        suspect_count=len(dossier.suspects),
        timeline=timeline(dossier.calendar, corrections, biases, table),
        clustered=overview.marked["clustered"].count,
        critical=list(dossier.critical.values()),
        tally=tests["test"].value_counts().to_dict(),
        by_chance=fail_by_chance(tests),
        outcomes=outcome_counts(tests).to_dict("records") if long else [],
        snapshots=(tests[tests["doubtful"]] if long else tests)[:MOST_SNAPSHOTS].to_dict("records"),
        doubtful=int(tests["doubtful"].sum()),
        advice=[
            dict(zip(METER_COLUMNS, meter, strict=True), snapshots=count)
            for meter, count in overview.advice.most_common()
        ],
        most_rows=MOST_ROWS,
        most_snapshots=MOST_SNAPSHOTS,
        most_corrections=MOST_CORRECTIONS,
        most_meters=MOST_METERS_TOLD,
        **maps(dossier, marked, corrections[:MOST_CORRECTIONS], biases, net),
    )
