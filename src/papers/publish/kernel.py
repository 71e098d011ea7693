"""Execute a notebook with papermill, on this very Python."""

import logging
import os
import re
import signal
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jupytext
import nbformat
import papermill
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from nbclient.exceptions import DeadKernelError

from papers.errors import InputError, RunError

Notebook = Any

KERNELSPEC = {"name": "python3", "display_name": "Python 3", "language": "python"}
_INPUT_ERRORS = ("InputError", "UnobservableError")
# The matrices are small, and BLAS threads that wait for a busy core slow them manyfold.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")


def read_source(path: Path) -> Notebook:
    """Return a py:percent file as a notebook that has not been executed."""
    notebook = jupytext.read(path, fmt="py:percent")
    notebook.metadata = {"kernelspec": KERNELSPEC}
    return notebook


def execute(
    notebook: Notebook, parameters: Mapping[str, Any], variables: Mapping[str, str]
) -> Notebook:
    """Return ``notebook`` executed with ``parameters`` and the environment ``variables``."""
    for name in ("papermill", "asyncio"):  # They would repeat a failure, less clearly.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as scratch:
        source, result = Path(scratch, "source.ipynb"), Path(scratch, "result.ipynb")
        nbformat.write(notebook, source)
        # An empty profile: the user's IPython start-up files have no say in a result.
        with _own_kernel({**os.environ, **variables, "IPYTHONDIR": scratch}) as kernel:
            try:
                executed = papermill.execute_notebook(
                    source, result, dict(parameters), progress_bar=False, km=kernel
                )
            except papermill.PapermillExecutionError as error:
                place = _name_cell(error.exec_count, error.source)
                if error.ename in _INPUT_ERRORS:
                    raise InputError(f"{error.evalue} (in {place})") from None
                trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
                raise RunError(f"{place} failed: {error.ename}: {error.evalue}\n{trace}") from None
            except DeadKernelError:
                raise RunError(f"the kernel died in {_running_cell(result)}") from None
            except KeyboardInterrupt:
                raise RunError(f"interrupted in {_running_cell(result)}") from None
    return _without_traces(executed)


class _OwnKernel(KernelManager):
    def __init__(self) -> None:
        # With no folder to search, "python3" can only mean the interpreter that runs this code.
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        # The default client blocks, and would wait for ever on a kernel that has died.
        self.client_factory = AsyncKernelClient
        self.clients: list[Any] = []

    def client(self, **options: Any) -> Any:
        self.clients.append(super().client(**options))
        return self.clients[-1]


@contextmanager
def _own_kernel(variables: dict[str, str]) -> Iterator[KernelManager]:
    kernel = _OwnKernel()
    # A user's own papers.py in the working folder must not shadow the library.
    options = ["--InteractiveShellApp.ignore_cwd=True", "--log-level=ERROR"]
    quiet_tracker = {"PYTHONWARNINGS": "ignore:resource_tracker"}
    kernel.start_kernel(env=quiet_tracker | _ONE_THREAD | variables, extra_arguments=options)
    group = getattr(kernel.provisioner, "pgid", None)
    try:
        yield kernel
    finally:
        # The kernel's process group holds its workers, even after its death. joblib's tracker
        # ignores this signal, outlives them and frees what they held.
        if group:
            with suppress(OSError):
                os.killpg(group, signal.SIGTERM)
        for client in kernel.clients:
            client.stop_channels()
        kernel.shutdown_kernel(now=not group)


def _name_cell(count: int, source: str) -> str:
    first, *rest = source.strip().splitlines() or [""]
    return f"cell {count} `{first}{' ...' if rest else ''}`"


def _running_cell(saved: Path) -> str:
    with suppress(OSError, ValueError, AttributeError):
        cells = [cell for cell in nbformat.read(saved, 4).cells if cell.cell_type == "code"]
        if begun := [cell for cell in cells if cell.metadata.papermill.start_time]:
            return _name_cell(len(begun), begun[-1].source)
    return "its first cell"


def _without_traces(notebook: Notebook) -> Notebook:
    """Drop times, paths and random ids, so that equal runs give equal files."""
    notebook.metadata = {"kernelspec": KERNELSPEC, "language_info": {"name": "python"}}
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
    return nbformat.from_dict(notebook)
