"""``papers run`` when its terminal closes."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from papers import cli
from papers.files.folders import WORK

pty = pytest.importorskip("pty", reason="Windows sends no such signal")
# The command, a kernel, two workers and a tracker of theirs.
FAMILY = 5
IN_A_TERMINAL = (
    "import fcntl, signal, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY);"
    "signal.signal(signal.SIGHUP, signal.SIG_DFL); from papers.cli import main; sys.exit(main())"
)


@pytest.mark.slow
def test_a_closed_terminal_leaves_no_process_and_no_folder(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    terminal, inside = pty.openpty()
    arguments = ["run", "nonlinear_bad_data", "--jobs", "2", "--out", tmp_path / "out"]
    run = psutil.Popen(
        [sys.executable, "-c", IN_A_TERMINAL, *arguments],
        env=os.environ | {"TMPDIR": str(scratch)},
        start_new_session=True,
        **dict.fromkeys(("stdin", "stdout", "stderr"), inside),
    )
    os.close(inside)
    family, deadline = [run], time.monotonic() + 300
    while len(family) < FAMILY and run.poll() is None and time.monotonic() < deadline:
        time.sleep(0.2)
        family = [run, *run.children(recursive=True)]
    os.close(terminal)
    time.sleep(0.02)
    run.send_signal(signal.SIGHUP)  # A shell passes the signal on as well.
    alive = psutil.wait_procs(family, timeout=20)[1]
    left = [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]
    for process in left:
        process.kill()
    assert len(family) >= FAMILY
    assert not left
    assert list(tmp_path.rglob("*")) == [scratch]


@pytest.mark.slow
def test_an_interrupted_chapter_says_so_in_one_line(tmp_path):
    command = [sys.executable, "-m", "papers", "run", "nonlinear_bad_data", "--out", tmp_path]
    with psutil.Popen([*command, "--jobs", "1"], stderr=subprocess.PIPE, text=True) as run:
        while run.poll() is None and not (tmp_path / WORK / "new" / "tables").exists():
            time.sleep(0.05)
        run.terminate()
        [line] = run.communicate()[1].splitlines()
    assert line.startswith("papers: interrupted")


def test_nohup_is_respected(capsys):
    stops = signal.SIGHUP, signal.SIGINT, signal.SIGTERM
    before = [signal.signal(stop, signal.SIG_IGN) for stop in stops]
    try:
        assert cli.main(["list", "no_such_chapter"]) == cli.BAD_INPUT
        assert signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    finally:
        for stop, handler in zip(stops, before, strict=True):
            signal.signal(stop, handler)
