"""Where a run computes and writes. None of it changes a result, so none of it is a parameter."""

import os

from papers.errors import InputError

JOBS = "PAPERS_JOBS"
SCHEDULER = "PAPERS_SCHEDULER"
OUT = "PAPERS_OUT"
OVERWRITE = "PAPERS_OVERWRITE"
# The matrices are small, and BLAS threads that wait for a busy core slow them manyfold.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
# A run is short-lived, so it may keep the memory that it frees.
_KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def jobs() -> int:
    """Return the number of worker processes; by default, one per core."""
    text = os.environ.get(JOBS)
    if not text:
        import joblib  # It is slow to import, and a small job never asks.

        return joblib.cpu_count()
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{JOBS} must be a whole number of at least 1, not {text!r}")
    return int(text)


def scheduler() -> str | None:
    return os.environ.get(SCHEDULER) or None


def variables(workers: int | None, address: str | None) -> dict[str, str]:
    """Return the variables that make a kernel use ``workers`` or the cluster at ``address``."""
    if workers:
        return {JOBS: str(workers), SCHEDULER: ""}
    return {JOBS: str(jobs()), SCHEDULER: address or scheduler() or ""}


def for_short_runs() -> dict[str, str]:
    """Return the variables of a process that runs a chapter, where the user has not set them."""
    defaults = {"PYTHONWARNINGS": "ignore:resource_tracker"} | _ONE_THREAD | _KEEP_MEMORY
    return {name: os.environ.get(name, value) for name, value in defaults.items()}
