"""``papers estimate``: from a network file and a readings file to a folder of results."""

import shutil
import sys
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from papers.diagnosis import prepare
from papers.diagnosis.inputs.snapshots import CodedTable
from papers.diagnosis.results.assembly import Tables
from papers.diagnosis.results.causes import CORRECTED
from papers.diagnosis.results.notes import Notes
from papers.diagnosis.series.job import Job
from papers.diagnosis.series.plan import Options
from papers.diagnosis.series.store import Store
from papers.errors import InputError, RunError, printable, warnings_kept
from papers.files.coded import CodedReadings
from papers.files.folders import claimed
from papers.files.network import read_network
from papers.files.readings import opened_readings
from papers.grid import Kind
from papers.lab import environment
from papers.lab.progress import progress
from papers.lab.workers import Workers
from papers.publish import unfinished
from papers.publish.dossier import Dossier
from papers.publish.file_order import FileOrder
from papers.publish.report import REPORT, write_report
from papers.publish.report_timeline import moment
from papers.publish.result_tables import GAP_TABLES, SERIES_TABLE, TABLES, ResultTables

MOST_SUSPECTS_PRINTED = 10


def estimate_files(
    network: str,
    readings: Path | None,
    method: str,
    out: Path,
    spelling: Mapping[str, Any],
    *,
    zero_injection: Any = "auto",
    alpha: float = 0.05,
    unobservable: str = "raise",
    trust_network: bool = False,
    independent: bool = False,
    form: str = "csv",
    jobs: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> None:
    """Write the results, with tables of this ``form``; ``spelling`` goes to the reader."""
    options = Options.checked(method, alpha, unobservable, trust_network, independent)
    if spelling.get("meters") and not readings:
        raise InputError("--meters describes the columns of READINGS, but no such file is given")
    names = REPORT, *(f"{table}.{form}" for table in TABLES)
    inputs = [Path(path) for path in (network, readings, spelling.get("meters")) if path]
    workers = Workers(jobs, None if jobs else scheduler or environment.scheduler())
    with claimed(out, "papers estimate", names, overwrite, inputs) as output:
        with output.staged() as folder, workers, ExitStack() as files:
            # These are about arithmetic, and come from the workers' threads too.
            files.enter_context(warnings.catch_warnings(action="ignore"))  # noqa: TID251
            notes: list[str] = []
            with warnings_kept(notes):
                net = read_network(network)
                grid = prepare(net, zero_injection)
                source = _source(readings, spelling, net, folder, files)
            job = grid._job(source, options)
            output.check(f"{table}.{form}" for table in _further_tables(job))
            workers.settle(job.wants_processes)
            settings = f"{unfinished.network_digest(network)} {zero_injection}"
            with unfinished.kept(out, job, settings, resume, _tell) as (store, scratch):
                threads = workers.jobs if len(job) > 1 else 1
                with ResultTables(scratch, form, source.times, threads) as tables:
                    parts = job, workers, store, grid._tables(job, compact=True), tables
                    order = None if source.in_order else FileOrder(source, parts[3], scratch, files)
                    dossier, more = _estimated(*parts, order)
                    _warn(notes := list(dict.fromkeys(notes + more)), dossier)
                    tables.add_causes(dossier.causes())
                write_report(dossier, folder, network, notes, net, trust_network, form)
                for path in tables.paths:
                    path.replace(folder / path.name)
        shutil.rmtree(scratch)  # Only now are the results in their place.
    print(printable(dossier.overview.summary()))
    for meter in dossier.suspects.table(MOST_SUSPECTS_PRINTED).itertuples():
        print(printable(_meter_line(meter) + _since(meter.history, dossier)))
    print(f"wrote {out / REPORT}")
    if not dossier.overview.converged:
        raise RunError(dossier.overview.message)


def _further_tables(job: Job) -> list[str]:
    """Return those that only some jobs write, if this may be one."""
    gaps, (to_add, forecasts) = job.plan.options.unobservable, GAP_TABLES
    # With ammeters, a state may be found that is not the only one.
    in_doubt = gaps != "raise" or (job.plan.meters.kind >= Kind.I).any()
    timed = job.source.times is not None
    wanted = {SERIES_TABLE: timed, to_add: in_doubt, forecasts: gaps == "fill"}
    return [table for table in wanted if wanted[table]]


def _source(
    readings: Path | None, spelling: Mapping[str, Any], net: Any, folder: Path, files: ExitStack
) -> CodedReadings:
    if not readings:
        return CodedTable(net.measurement)
    with progress(
        "reading", 100, "%", bar_format="{l_bar}{bar}| [{elapsed}<{remaining}]", delay=1
    ) as bar:
        opened = opened_readings(
            readings,
            folder=folder,
            advance=lambda share: bar.update(100 * share - bar.n),
            **spelling,
        )
        return files.enter_context(opened)


def _estimated(
    job: Job,
    workers: Workers,
    store: Store,
    tables: Tables,
    files: ResultTables,
    order: FileOrder | None,
) -> tuple[Dossier, list[str]]:
    """Run the job, and write each chunk as it comes; return the warnings too."""
    plan, times = job.plan, job.source.times
    dossier, notes = (
        Dossier(plan.options.method.name, times),
        Notes(plan.converted, plan.meters, times),
    )
    shown = {"initial": job.finished(store), "smoothing": 0.05, "delay": 0 if len(job) > 1 else 1}
    with progress("estimating", plan.snapshots, " snapshots", **shown) as bar:
        for number in job.run(workers, store, bar.update):
            chunk, results = job.chunk(number), job.results(store, number)
            result = tables.estimate(
                chunk.times, chunk.rows, results, groups=dossier.overview.groups
            )
            notes.add(result, chunk.rows, results)
            own = np.argsort(chunk.rows.position, kind="stable")
            dossier.add(result, chunk.rows.position[own])
            files.add_state(result)
            if order:
                places = np.repeat(chunk.first + np.arange(len(chunk)), chunk.sizes)
                order.add(chunk.rows[own], places[own], result.measurements.loc[:, "estimate":])
            else:
                files.add_measurements(result.measurements)
    if order:
        with progress("writing", plan.readings, " readings", unit_scale=True, delay=1) as bar:
            for table in order.measurements():
                files.add_measurements(table)
                bar.update(len(table))
    return dossier, notes.warnings()


def _warn(notes: list[str], dossier: Dossier) -> None:
    usable = dossier.overview.snapshots["converged"].any()
    for note in notes:
        if not (usable and note.startswith(CORRECTED)):  # The summary leads with those.
            _tell(f"warning: {note}")
    if not usable:
        raise unfinished.NothingConvergedError(f"{dossier.overview.message}\nNothing was written.")


def _tell(line: str) -> None:
    print(printable(line), file=sys.stderr)


def _since(history: Any, dossier: Dossier) -> str:
    if dossier.times is None or len(dossier.times) < 2:
        return ""
    span = (history.first, history.last) if history.scattered else history.spell
    first, last = (moment(dossier.times[place]) for place in span)
    how = "scattered" if history.scattered else "chiefly"
    when = f"at {first}" if history.count == 1 else f"{how} from {first} to {last}"
    return f"; suspect in {history.count:,} of {len(dossier.times):,} snapshots, {when}"


def _meter_line(meter: Any) -> str:
    sizes = f"reads {meter.value:.5g}, estimate {meter.estimate:.5g} {meter.unit}"
    remarks = [meter.finding] if meter.finding != "bad" else []
    remarks += [f"or else {meter.rivals}"] if meter.rivals else []
    remark = f" ({'; '.join(remarks)})" if remarks else ""
    return f"  {meter.meter or meter.quantity}: {sizes}{remark}"
