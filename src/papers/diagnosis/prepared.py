"""``papers.estimate``, and the prepared network that serves many snapshots."""

import warnings
from numbers import Real
from typing import Any, TypeVar

import pandas as pd

from papers.diagnosis.coverage import observe
from papers.diagnosis.inputs.network import ZeroInjection, convert
from papers.diagnosis.results.assembly import branch_table
from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.results.observability import Observability
from papers.diagnosis.series import estimate_series
from papers.errors import InputError, InputWarning, unknown
from papers.estimators.methods import Method, method_named

IF_UNOBSERVABLE = ["raise", "skip", "fill"]
Result = TypeVar("Result", Estimate, Observability)


def estimate(
    net: Any,
    measurements: pd.DataFrame | None = None,
    method: str = "robust",
    *,
    zero_injection: ZeroInjection = "auto",
    alpha: float = 0.05,
    unobservable: str = "raise",
    trust_network: bool = False,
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
        into snapshots. An optional ``clock`` column names the clock that stamps an angle; without
        it, the angles at one bus share a clock.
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
    chosen = method_named(method)
    grid = prepare(net, zero_injection)
    return _warned(grid._estimate(measurements, chosen, alpha, unobservable, trust_network))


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
        self._measurements = net.measurement.copy()
        self._branches = branch_table(self._converted.topology, self._converted.lookups)

    def estimate(
        self,
        measurements: pd.DataFrame | None = None,
        method: str = "robust",
        alpha: float = 0.05,
        *,
        unobservable: str = "raise",
        trust_network: bool = False,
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

        Returns
        -------
        Estimate
            The state and a verdict on each reading.
        """
        chosen = method_named(method)
        return _warned(self._estimate(measurements, chosen, alpha, unobservable, trust_network))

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
        self,
        measurements: pd.DataFrame | None,
        method: Method,
        alpha: float,
        unobservable: str,
        trust_network: bool,
    ) -> Estimate:
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise InputError(f"alpha is {alpha!r}, but it must lie between 0 and 1")
        if not (isinstance(unobservable, str) and unobservable in IF_UNOBSERVABLE):
            raise InputError(unknown("unobservable", unobservable, IF_UNOBSERVABLE))
        if trust_network not in (True, False):
            raise InputError(f"trust_network is {trust_network!r}, but it must be True or False")
        choices = method, alpha, unobservable, trust_network
        return estimate_series(self._converted, self._branches, self._table(measurements), *choices)


def _warned(result: Result) -> Result:
    for note in result.warnings:
        warnings.warn(note, InputWarning, stacklevel=3)
    return result
