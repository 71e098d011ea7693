"""``papers.estimate``, and the prepared network that serves many snapshots."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from papers.arrays import whole_number
from papers.diagnosis.coverage import observe
from papers.diagnosis.inputs.network import ZeroInjection, convert
from papers.diagnosis.inputs.snapshots import CodedTable
from papers.diagnosis.results.assembly import Tables, branch_table
from papers.diagnosis.results.chunk import Results
from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.results.notes import Notes
from papers.diagnosis.results.observability import Observability
from papers.diagnosis.series.job import Job
from papers.diagnosis.series.plan import Options
from papers.diagnosis.series.store import FolderStore, Store
from papers.diagnosis.series.whole import WholeStore
from papers.diagnosis.stacked.layouts import Layouts
from papers.errors import InputError, InputWarning, unknown
from papers.files.coded import CodedReadings, Rows
from papers.files.readings import opened_readings
from papers.lab.workers import Workers
from papers.quiet import keeping_filters

SPELLING = ["meters", "encoding", "date_order", "timezone"]
Result = TypeVar("Result", Estimate, Observability)


@keeping_filters
def estimate(
    net: Any,
    measurements: pd.DataFrame | None = None,
    method: str = "robust",
    *,
    zero_injection: ZeroInjection = "auto",
    alpha: float = 0.05,
    unobservable: str = "raise",
    trust_network: bool = False,
    independent: bool = False,
    jobs: int | None = None,
) -> Estimate:
    """Estimate the state of the pandapower network ``net``, and name what is wrong.

    The default method weighs bad meters against a wrong status, tap, impedance, clock, unit, sign
    or noise level. The state is that of the corrected model, and ``causes`` lists what was found.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is left as it is, and needs no solved power flow.
    measurements : DataFrame, optional
        One reading in each row, with the columns, units (pu, degrees, MW, MVAr, kA) and signs of
        ``net.measurement``, which is the default. ``element`` and ``side`` may hold names, a
        ``std_dev`` of 0 makes a reading exact, and an optional ``time`` column divides the rows
        into snapshots. Titles, times and qualities are read as in a file. An optional ``clock``
        column names the clock that stamps an angle; without it, the angles at one bus share one.
    method : str
        The name of a method; the manual's page on estimating lists them, and so does
        ``papers estimate --help``.
    zero_injection : {"auto", "all", "none"} or list of buses
        Where the injection is exactly zero: at these buses, by index or name, at ``"all"`` buses
        with no load or source, or at ``"none"``. With ``"auto"``, such buses count unless a meter
        reads their injection, the network lists no loads, or the other readings show that they do
        inject, which gives a warning.
    alpha : float
        The false-alarm rate of the tests, between 0 and 1.
    unobservable : {"raise", "skip", "fill"}
        What to do if the readings do not determine every energised bus: raise an error, estimate
        the rest, or also complete it with forecasts from the network's loads and generation.
    trust_network : bool
        True corrects nothing, and blames single meters only, as the other methods always do.
    independent : bool
        True gives each snapshot of a series the result that it has alone. By default ``robust``
        then pools them, to find small causes that last, and ``row-sparse`` joins them.
    jobs : int, optional
        How many cores work on a series; by default, all. It changes no result.

    Returns
    -------
    Estimate
        The state and a verdict on each reading. Lack of convergence raises nothing: see its
        ``converged``.

    Raises
    ------
    InputError
        For a reading that makes no sense; the message names its row and column.
    UnobservableError
        If the readings do not determine every energised bus, and ``unobservable`` is ``"raise"``.

    Warns
    -----
    InputWarning
        For a reading that is left out, for each correction, and for what the readings cannot tell.

    Examples
    --------
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> readings = papers.simulate_readings(net)
    >>> readings.loc[readings["name"] == "P bus 4", "value"] += 50  # MW
    >>> result = papers.estimate(net, readings)
    >>> result.converged, result.measurements.query("bad")["name"].tolist()
    (True, ['P bus 4'])
    """
    options = Options.checked(method, alpha, unobservable, trust_network, independent)
    return _warned(prepare(net, zero_injection)._estimate(measurements, options, jobs))


@keeping_filters
def observability(
    net: Any, measurements: pd.DataFrame | None = None, *, zero_injection: ZeroInjection = "auto"
) -> Observability:
    """Say what the meters determine, and which to add; nothing is estimated.

    A network is observable if P readings fix its angles and Q readings its magnitudes, with a
    voltage reading in each island. A current counts for both if it comes with its angle.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is left as it is, and needs no solved power flow.
    measurements : DataFrame, optional
        The readings, as in :func:`estimate`; the table may be empty. The default is
        ``net.measurement``.
    zero_injection : {"auto", "all", "none"} or list of buses
        As in :func:`estimate`.

    Returns
    -------
    Observability
        The islands, and a smallest set of meters to add.

    Examples
    --------
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> readings = papers.simulate_readings(net).query("element_type == 'bus' and element > 1")
    >>> seen = papers.observability(net, readings)
    >>> seen.observable, seen.meters_to_add["measurement_type"].tolist()
    (False, ['p'])
    """
    grid = prepare(net, zero_injection)
    return _warned(observe(grid._converted, grid._table(measurements)))


@keeping_filters
def prepare(net: Any, zero_injection: ZeroInjection = "auto") -> "PreparedNetwork":
    """Convert ``net`` once, to estimate many snapshots; later changes of ``net`` do not reach it.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is left as it is, and needs no solved power flow.
    zero_injection : {"auto", "all", "none"} or list of buses
        Where the injection is exactly zero: at these buses, by index or name, at ``"all"`` buses
        with no load or source, or at ``"none"``. With ``"auto"``, such buses count unless a meter
        reads their injection, the network lists no loads, or the other readings show that they do
        inject, which gives a warning.

    Returns
    -------
    PreparedNetwork
        Its ``estimate`` takes the readings.

    Examples
    --------
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> grid = papers.prepare(net)
    >>> [grid.estimate(papers.simulate_readings(net, seed=seed)).converged for seed in (1, 2)]
    [True, True]
    """
    return PreparedNetwork(net, zero_injection)


class PreparedNetwork:
    """A network converted by :func:`prepare`.

    Parameters
    ----------
    net : pandapowerNet
        The network. It is left as it is, and needs no solved power flow.
    zero_injection : {"auto", "all", "none"} or list of buses
        As in :func:`prepare`.

    Examples
    --------
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> result = papers.prepare(net).estimate(papers.simulate_readings(net), method="wls")
    >>> len(result.buses)
    9
    """

    def __init__(self, net: Any, zero_injection: ZeroInjection) -> None:
        self._converted = convert(net, zero_injection)
        self._layouts = Layouts(self._converted)
        self._measurements = net.measurement.copy()
        self._branches = branch_table(self._converted.topology, self._converted.lookups)

    @keeping_filters
    def estimate(
        self,
        measurements: pd.DataFrame | None = None,
        method: str = "robust",
        alpha: float = 0.05,
        *,
        unobservable: str = "raise",
        trust_network: bool = False,
        independent: bool = False,
        jobs: int | None = None,
    ) -> Estimate:
        """Do what :func:`papers.estimate` does.

        Parameters
        ----------
        measurements : DataFrame, optional
            The readings, as there. The default is ``net.measurement`` as it was when prepared.
        method : str
            The name of a method.
        alpha : float
            The false-alarm rate of the tests, between 0 and 1.
        unobservable : {"raise", "skip", "fill"}
            What to do if the readings do not determine every energised bus.
        trust_network : bool
            True corrects nothing, and blames single meters only.
        independent : bool
            True neither pools nor joins the snapshots of a series.
        jobs : int, optional
            How many cores work on a series; by default, all.

        Returns
        -------
        Estimate
            The state and a verdict on each reading.
        """
        options = Options.checked(method, alpha, unobservable, trust_network, independent)
        return _warned(self._estimate(measurements, options, jobs))

    def estimates(
        self,
        measurements: pd.DataFrame | str | PathLike[str],
        method: str = "robust",
        *,
        snapshots: int | None = None,
        alpha: float = 0.05,
        unobservable: str = "raise",
        trust_network: bool = False,
        independent: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        **spelling: Any,
    ) -> Iterator[Estimate]:
        """Estimate a series of any length, and yield it a few snapshots at a time.

        The numbers are those of :meth:`estimate`. A file is never held in memory: it is read and
        checked when the first result is asked for, and sorted by time in the temporary folder.

        Parameters
        ----------
        measurements : DataFrame, str or path
            The readings, or a file that :func:`papers.read_readings` would read.
        method : str
            The name of a method.
        snapshots : int, optional
            The most snapshots in one result. The default suits the size of the network, and is the
            quickest. ``row-sparse`` yields those that it has joined.
        alpha, unobservable, trust_network, independent, jobs
            As in :meth:`estimate`.
        scheduler : str, optional
            The address of a Dask scheduler, whose workers then take the place of ``jobs``.
        **spelling
            For a file, the options of :func:`papers.read_readings`.

        Returns
        -------
        iterator of Estimate
            Consecutive stretches of the series. Each has its own ``causes`` and ``warnings``.
        """
        options = Options.checked(method, alpha, unobservable, trust_network, independent)
        size = None if snapshots is None else whole_number("snapshots", snapshots)
        for name in spelling.keys() - SPELLING:
            raise InputError(unknown("option", name, SPELLING))
        if spelling and not isinstance(measurements, str | PathLike):
            raise InputError(f"{', '.join(spelling)}: only a file takes such an option")
        return self._estimates(measurements, spelling, options, size, _workers(jobs, scheduler))

    @keeping_filters
    def observability(self, measurements: pd.DataFrame | None = None) -> Observability:
        """Do what :func:`papers.observability` does.

        Parameters
        ----------
        measurements : DataFrame, optional
            The readings, as there. The default is ``net.measurement`` as it was when prepared.

        Returns
        -------
        Observability
            The islands, and the meters to add.
        """
        return _warned(observe(self._converted, self._table(measurements)))

    def _table(self, measurements: pd.DataFrame | None) -> pd.DataFrame:
        return self._measurements if measurements is None else measurements

    def _estimate(
        self, measurements: pd.DataFrame | None, options: Options, jobs: int | None
    ) -> Estimate:
        source = CodedTable(self._table(measurements))
        job = self._job(source, options)
        store = WholeStore(job, self._tables(job))
        with _workers(jobs, None) as workers:
            for chunk in job.run(workers, store):
                store.discard(f"residuals-{chunk}")
        return self._noted(job, *store.estimate())

    def _estimates(
        self,
        given: Any,
        spelling: dict[str, Any],
        options: Options,
        size: int | None,
        workers: Workers,
    ) -> Iterator[Estimate]:
        with ExitStack() as open_now:
            open_now.enter_context(keeping_filters)
            open_now.enter_context(workers)
            if isinstance(given, str | PathLike):
                source: CodedReadings = open_now.enter_context(opened_readings(given, **spelling))
            else:
                source = CodedTable(given)
            job, store, told = self._job(source, options, size), Store(), set[str]()
            workers.settle(job.wants_processes)
            # A period of a large network would fill the memory.
            if job.plan.pools and len(job) > 1:
                store = FolderStore(Path(open_now.enter_context(tempfile.TemporaryDirectory())))
            tables = self._tables(job)
            for number in job.run(workers, store):
                chunk, results = job.chunk(number), job.results(store, number)
                job.forget(store, number)
                result = tables.estimate(chunk.times, chunk.rows, results)
                result = self._noted(job, result, chunk.rows, results)
                for note in result.warnings:
                    if note not in told:
                        warnings.warn(note, InputWarning, stacklevel=2)
                told = set(result.warnings)
                yield result

    def _job(self, source: CodedReadings, options: Options, size: int | None = None) -> Job:
        return Job(self._layouts, source, options, size)

    def _tables(self, job: Job, compact: bool = False) -> Tables:
        buses, method = self._converted.lookups["bus"], job.plan.options.method.name
        return Tables(method, buses, self._branches, job.plan.meters, compact)

    def _noted(self, job: Job, result: Estimate, rows: Rows, results: Results) -> Estimate:
        notes = Notes(self._converted, job.plan.meters, result._times)
        notes.add(result, rows, results)
        return replace(result, warnings=tuple(notes.warnings()))


def _workers(jobs: int | None, scheduler: str | None) -> Workers:
    if jobs is not None and scheduler is not None:
        raise InputError("give jobs or scheduler, not both")
    return Workers(None if jobs is None else whole_number("jobs", jobs), scheduler)


def _warned(result: Result) -> Result:
    for note in result.warnings:
        warnings.warn(note, InputWarning, stacklevel=4)  # Past `keeping_filters` too.
    return result
