"""The estimators that users choose by name, one record each. Importing this loads none of them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from papers.errors import InputError, unknown

if TYPE_CHECKING:
    from papers.estimators.result import Fit


@dataclass(frozen=True)
class Method:
    """An estimator, and what its callers must know about it."""

    name: str
    label: str
    source: str
    """The function, as ``module:name``. The build follows a text of this form like an import."""
    _: KW_ONLY
    flags_readings: bool = True
    """Whether it marks bad readings at all."""
    takes_alpha: bool = False
    """Whether it runs a test, and takes the false-alarm rate as ``alpha``."""
    joins_snapshots: bool = False
    """Whether it takes several snapshots at once, one in each column."""
    checks_own_flags: bool = False
    """Whether it keeps the state observable and reports the ambiguous groups by itself."""
    flags_by_size: bool = False
    """Whether it flags large residuals after the fit, so that a flag does not move its state."""
    names_causes: bool = False
    """Whether ``papers.estimate`` weighs other causes than bad meters with it."""
    stacks: bool = False
    """Whether a series can take it through many snapshots at once."""

    @property
    def function(self) -> Callable[..., "Fit"]:
        """The estimator, to be called as ``function(model, y, sigma, x0)``."""
        return resolve_name(self.source)


METHODS = {
    method.name: method
    for method in (
        Method(
            "wls",
            "weighted least squares",
            "papers.estimators.wls:wls",
            flags_readings=False,
            stacks=True,
        ),
        Method("lnr", "largest normalized residual", "papers.estimators.lnr:lnr", takes_alpha=True),
        Method("lav", "least absolute value", "papers.estimators.lav:lav", flags_by_size=True),
        Method(
            "mixed",
            "mixed norm",
            "papers.estimators.nonlinear_mixed_norm:nonlinear_mixed_norm",
            flags_by_size=True,
        ),
        Method(
            "lnet", "largest normalized error test", "papers.estimators.lnet:lnet", takes_alpha=True
        ),
        Method(
            "row-sparse",
            "errors that persist over snapshots",
            "papers.estimators.row_sparse:row_sparse",
            joins_snapshots=True,
        ),
        Method(
            "robust",
            "most probable set of bad readings",
            "papers.estimators.robust:robust",
            takes_alpha=True,
            checks_own_flags=True,
            names_causes=True,
            stacks=True,
        ),
    )
}


def method_named(name: str) -> Method:
    if not (isinstance(name, str) and name in METHODS):
        raise InputError(unknown("method", name, list(METHODS)))
    return METHODS[name]
