"""The estimators by the names that ``papers.estimate`` knows them by."""

from collections.abc import Callable

from papers.errors import InputError, unknown
from papers.estimators.lav import lav
from papers.estimators.lnet import lnet
from papers.estimators.lnr import lnr
from papers.estimators.mixed import nonlinear_mixed_norm
from papers.estimators.result import Fit
from papers.estimators.robust import robust
from papers.estimators.row_sparse import row_sparse
from papers.estimators.wls import wls

# Each is called as method(model, y, sigma, x0).
METHODS: dict[str, Callable[..., Fit]] = {
    "wls": wls,
    "lnr": lnr,
    "lav": lav,
    "mixed": nonlinear_mixed_norm,
    "lnet": lnet,
    "row-sparse": row_sparse,
    "robust": robust,
}
# These run a test, and take its false-alarm rate as alpha.
TESTING = ("lnr", "lnet", "robust")


def check_method(name: str) -> str:
    if not (isinstance(name, str) and name in METHODS):
        raise InputError(unknown("method", name, list(METHODS)))
    return name
