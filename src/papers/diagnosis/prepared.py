"""``papers.estimate``, and the prepared network that serves many snapshots."""

import warnings
from numbers import Real
from typing import Any

import pandas as pd

from papers.diagnosis.inputs.network import ZeroInjection, convert
from papers.diagnosis.results.assembly import branch_table
from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.series import estimate_series
from papers.errors import InputError, InputWarning
from papers.estimators.methods import Method, method_named


def estimate(
    net: Any,
    measurements: pd.DataFrame | None = None,
    method: str = "robust",
    *,
    zero_injection: ZeroInjection = "auto",
    alpha: float = 0.05,
) -> Estimate:
    """Estimate the state of the pandapower network ``net``, and flag the bad readings.

    ``measurements`` has the columns, units and signs of ``net.measurement``, which is the default.
    ``element`` and ``side`` may hold names, a ``std_dev`` of 0 makes a reading exact, and an
    optional ``time`` column divides the rows into snapshots. ``net`` is left as it is, and needs
    no solved power flow.

    ``method`` is ``robust``, ``wls``, ``lnr``, ``lav``, ``mixed``, ``lnet`` or ``row-sparse``.
    ``alpha`` is the false-alarm rate of the tests. See :func:`prepare` for ``zero_injection``.

    Raises :class:`InputError`, naming row and column, for a reading that makes no sense, and
    :class:`UnobservableError` if the readings do not determine every energised bus. A reading that
    is left out causes a warning. Lack of convergence raises nothing: see ``result.converged``.
    """
    chosen = method_named(method)
    return _warned(prepare(net, zero_injection)._estimate(measurements, chosen, alpha))


def prepare(net: Any, zero_injection: ZeroInjection = "auto") -> "PreparedNetwork":
    """Convert ``net`` once, to estimate many snapshots; later changes of ``net`` do not reach it.

    ``zero_injection`` says where the injection is exactly zero: at a list of buses, at ``"all"``
    buses with no load or source, or at ``"none"``. With ``"auto"``, such buses count only where the
    readings alone do not determine the state, and a warning names them.
    """
    return PreparedNetwork(net, zero_injection)


class PreparedNetwork:
    """A network converted by :func:`prepare`."""

    def __init__(self, net: Any, zero_injection: ZeroInjection) -> None:
        self._converted = convert(net, zero_injection)
        self._measurements = net.measurement.copy()
        self._branches = branch_table(self._converted.topology, self._converted.lookups)

    def estimate(
        self, measurements: pd.DataFrame | None = None, method: str = "robust", alpha: float = 0.05
    ) -> Estimate:
        """Do what :func:`papers.estimate` does."""
        return _warned(self._estimate(measurements, method_named(method), alpha))

    def _estimate(
        self, measurements: pd.DataFrame | None, method: Method, alpha: float
    ) -> Estimate:
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise InputError(f"alpha is {alpha!r}, but it must lie between 0 and 1")
        table = self._measurements if measurements is None else measurements
        return estimate_series(self._converted, self._branches, table, method, alpha)


def _warned(result: Estimate) -> Estimate:
    for note in result.warnings:
        warnings.warn(note, InputWarning, stacklevel=3)
    return result
