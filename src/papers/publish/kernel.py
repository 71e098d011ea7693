"""Execute a notebook with papermill, on this very Python."""

import os
import re
import signal
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Any

import jupytext
import nbformat
import papermill
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from nbclient.exceptions import DeadKernelError

from papers.errors import InputError, RunError
from papers.lab.environment import for_short_runs
from papers.publish.blocks import HIDDEN
from papers.quiet import unlogged

Notebook = Any

KERNELSPEC = {"name": "python3", "display_name": "Python 3", "language": "python"}
# With this and its blank lines, `jupytext --sync` leaves both files of a pair as they are.
_PAIRING = {"cell_metadata_filter": "tags,-all", "notebook_metadata_filter": "-all"}
_INPUT_ERRORS = ("InputError", "UnobservableError")
SELDOM_COLLECT = "__import__('gc').set_threshold(50_000)"


def read_source(path: Path) -> Notebook:
    """Return a py:percent file as a notebook that has not been executed."""
    notebook = jupytext.read(path, fmt="py:percent")
    notebook.metadata = {"kernelspec": KERNELSPEC}
    return notebook


def execute(
    notebook: Notebook,
    parameters: Mapping[str, Any],
    variables: Mapping[str, str],
    stop: Event | None = None,
) -> Notebook:
    """Return ``notebook`` executed with ``parameters`` and the environment ``variables``.

    Another thread ends the run by setting ``stop``.
    """
    begun: list[str] = []

    def running_cell() -> str:
        return _name_cell(len(begun), begun[-1]) if begun else "its first cell"

    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source.ipynb")
        nbformat.write(notebook, source)
        # The logs of papermill and asyncio would repeat a failure, less clearly.
        own = _own_kernel(kernel_environment(variables, scratch), stop or Event())
        with unlogged(), own as kernel:
            try:
                executed = papermill.execute_notebook(
                    source,
                    None,  # With a path, papermill would write the whole notebook at every cell.
                    dict(parameters),
                    progress_bar=False,
                    km=kernel,
                    on_cell_execute=lambda cell, **_: begun.append(cell.source),
                )
            except papermill.PapermillExecutionError as error:
                place = _name_cell(error.exec_count, error.source)
                if error.ename in _INPUT_ERRORS:
                    raise InputError(f"{error.evalue} (in {place})") from None
                trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
                raise RunError(f"{place} failed: {error.ename}: {error.evalue}\n{trace}") from None
            except DeadKernelError:
                raise RunError(f"the kernel died in {running_cell()}") from None
            except KeyboardInterrupt:
                raise RunError(f"interrupted in {running_cell()}") from None
    return without_traces(executed)


def kernel_environment(variables: Mapping[str, str], empty_folder: str) -> dict[str, str]:
    """Return the whole environment of a chapter's kernel, whose profile goes in the folder."""
    # A profile of our own: the user's IPython start-up files have no say in a result.
    start_up = Path(empty_folder, "profile_default", "startup")
    start_up.mkdir(parents=True)
    (start_up / "garbage.py").write_text(SELDOM_COLLECT, encoding="utf-8")
    return {**os.environ, **for_short_runs(), **variables, "IPYTHONDIR": empty_folder}


class _OwnKernel(KernelManager):
    def __init__(self, stop: Event) -> None:
        # With no folder to search, "python3" can only mean the interpreter that runs this code.
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))

        # The default client blocks, and would wait for ever on a kernel that has died.
        class Client(AsyncKernelClient):
            async def is_alive(self) -> bool:
                return not stop.is_set() and await super().is_alive()

        self.client_factory = Client
        self.clients: list[Any] = []

    def client(self, **options: Any) -> Any:
        self.clients.append(super().client(**options))
        return self.clients[-1]


@contextmanager
def _own_kernel(variables: dict[str, str], stop: Event) -> Iterator[KernelManager]:
    kernel = _OwnKernel(stop)
    # A user's own papers.py in the working folder must not shadow the library.
    options = ["--InteractiveShellApp.ignore_cwd=True", "--log-level=ERROR"]
    kernel.start_kernel(env=variables, extra_arguments=options)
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


def without_traces(notebook: Notebook) -> Notebook:
    """Drop times, paths and random ids, so that equal runs give equal files."""
    language = {"kernelspec": KERNELSPEC, "language_info": {"name": "python"}}
    notebook.metadata = language | {"jupytext": _PAIRING}
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {
            key: value
            for key, value in cell.metadata.items()
            if key in ("tags", "lines_to_next_cell") and value != []
        }
        if HIDDEN in cell.metadata.get("tags", ()):  # JupyterLab folds by this, not by the tag.
            cell.metadata["jupyter"] = {"source_hidden": True}
        if "outputs" in cell:
            cell.outputs = _joined(cell.outputs)
    return nbformat.from_dict(notebook)


def _joined(outputs: list[Any]) -> list[Any]:
    """A kernel sends printed text in pieces, and its timer decides where they end."""
    joined: list[Any] = []
    for output in outputs:
        if (
            joined
            and output["output_type"] == "stream"
            and joined[-1].get("name") == output["name"]
        ):
            joined[-1]["text"] += output["text"]
        else:
            joined.append(output)
    return joined
