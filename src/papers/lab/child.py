"""Call functions in another Python, since libraries read their variables only when they load."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from papers.errors import InputError, RunError


class Child:
    """A process with these environment ``variables``. It ends, with its workers, when this does.

    Unlike a pool of ``multiprocessing``, it can be started by a Dask worker, which is a daemon.
    """

    def __init__(self, variables: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **variables},
            process_group=0 if os.name == "posix" else None,
        )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        assert self._process.stdin
        assert self._process.stdout
        try:
            pickle.dump(pickle.dumps((function, arguments)), self._process.stdin)
            self._process.stdin.flush()
            result, error = pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            raise RunError("the process that computes died; it may have lacked memory") from None
        if error:
            raise error
        return result

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self._process.communicate()


def _serve() -> None:
    import cloudpickle

    answers, requests = os.fdopen(os.dup(1), "wb"), SimpleQueue[bytes]()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # What a function prints is no answer.
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        try:
            function, arguments = pickle.loads(requests.get())
            answer = cloudpickle.dumps((function(*arguments), None))
        except InputError as error:
            answer = pickle.dumps((None, error))
        except Exception as error:
            answer = pickle.dumps((None, RunError(f"{error!r}\n{traceback.format_exc()}")))
        answers.write(answer)
        answers.flush()


def _listen(requests: SimpleQueue[bytes]) -> None:
    """The pipe closes when the parent is done, is interrupted or dies."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    if os.name == "posix":  # joblib's tracker ignores this, and frees what the workers held.
        os.killpg(0, signal.SIGTERM)
    os._exit(0)


if __name__ == "__main__":
    _serve()
