"""State estimation with bad data: the estimators and bounds behind the book."""

from importlib import import_module
from typing import Any

# Public names load on first use, so that the command line starts without numpy.
_HOMES = {
    "InputError": "papers.errors",
    "UnobservableError": "papers.errors",
    "InputWarning": "papers.errors",
    "estimate": "papers.diagnosis",
    "prepare": "papers.diagnosis",
    "observability": "papers.diagnosis.prepared",
    "Observability": "papers.diagnosis.results.observability",
    "simulate_readings": "papers.diagnosis",
    "Estimate": "papers.diagnosis",
    "PreparedNetwork": "papers.diagnosis",
    "run": "papers.publish.evaluation",
    "compare": "papers.contest.compare",
    "Comparison": "papers.contest.comparison",
    "Scenario": "papers.contest.scenario",
    "read_network": "papers.files.network",
    "read_readings": "papers.files.readings",
    "mixed_norm": "papers.estimators.mixed_norm",
    "mixed_norm_path": "papers.estimators.mixed_norm",
    "nonlinear_mixed_norm": "papers.estimators.nonlinear_mixed_norm",
    "l0_decode": "papers.estimators.l0",
    "Model": "papers.estimators.model",
    "FunctionModel": "papers.estimators.model",
    "Fit": "papers.estimators.result",
    "wls": "papers.estimators.wls",
    "lnr": "papers.estimators.lnr",
    "lav": "papers.estimators.lav",
    "lnet": "papers.estimators.lnet",
    "row_sparse": "papers.estimators.row_sparse",
    "robust": "papers.estimators.robust",
    "almost_euclidean_constant": "papers.bounds",
}
_SUBPACKAGES = ("bounds", "clocks")

__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        value = getattr(import_module(_HOMES[name]), name)
    elif name in _SUBPACKAGES:
        value = import_module(f"papers.{name}")
    elif name == "__version__":
        value = import_module("importlib.metadata").version("state-estimation-papers")
    else:
        raise AttributeError(f"module 'papers' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
