import json
import os
import signal
import sys
import threading
import time

import nbformat
import psutil
import pytest

from papers.errors import InputError, RunError
from papers.publish import kernel

pytestmark = pytest.mark.slow

BUSY_WORKERS = """
import os, pathlib, time
from joblib import Parallel, delayed

def work(folder):
    pathlib.Path(folder, f"{os.getpid()}.pid").touch()
    time.sleep(120)

Parallel(2)(delayed(work)(os.environ["FOLDER"]) for _ in range(2))
"""


def execute(*sources, **variables):
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel.KERNELSPEC})
    return kernel.execute(notebook, {}, variables)


def test_neither_another_kernel_nor_a_local_module_is_used(tmp_path, monkeypatch):
    folder = tmp_path / "kernels" / "python3"
    folder.mkdir(parents=True)
    stranger = {"argv": ["false"], "display_name": "Another Python", "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(stranger))
    (tmp_path / "papers.py").write_text("raise SystemExit")
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    executed = execute("import sys, papers; print(sys.prefix)")
    assert executed.cells[0].outputs[0].text.strip() == sys.prefix


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ("1 / 0", RunError, "cell 2 `1 / 0` failed: ZeroDivisionError"),
        ("raise papers.InputError('no')", InputError, r"no \(in cell 2 "),
        ("import os; os._exit(1)", RunError, "died in cell 2 `import os"),
    ],
)
def test_a_failure_names_its_cell(source, error, message):
    with pytest.raises(error, match=message):
        execute("import papers", source)


def test_an_interruption_names_its_cell_and_stops_the_workers(tmp_path):
    def interrupt_once_they_work():
        deadline = time.monotonic() + 100
        while len(list(tmp_path.glob("*.pid"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt_once_they_work, daemon=True).start()
    try:
        with pytest.raises(RunError, match="interrupted in cell 2"):
            execute("pass", BUSY_WORKERS, FOLDER=str(tmp_path))
    finally:
        signal.signal(signal.SIGINT, handler)
    workers = [int(path.stem) for path in tmp_path.glob("*.pid")]
    assert len(workers) == 2
    living = [p for p in psutil.process_iter(["status"]) if p.pid in workers]
    assert [p for p in living if p.info["status"] != psutil.STATUS_ZOMBIE] == []


def test_printed_text_is_one_output_however_it_arrives():
    [output] = execute("print(1, flush=True); print(2)").cells[0].outputs
    assert output.text == "1\n2\n"


def test_another_thread_can_stop_a_run():
    stop = threading.Event()
    stop.set()
    cells = [nbformat.v4.new_code_cell("__import__('time').sleep(60)")]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel.KERNELSPEC})
    with pytest.raises(RunError, match="cell 1"):
        kernel.execute(notebook, {}, {}, stop)


def test_the_kernel_keeps_its_linear_algebra_to_one_thread(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    threads = "{pool['num_threads'] for pool in threadpoolctl.threadpool_info()}"
    executed = execute(f"import scipy.linalg, threadpoolctl; print({threads})")
    assert executed.cells[0].outputs[0].text.strip() == "{1}"
