"""The library leaves the warnings and the logs of the process as it found them."""

import logging
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier

import pandapower as pp
import pytest

import papers
from papers.quiet import ignoring, unlogged


def settings():
    handlers = [*logging.root.handlers, logging.lastResort]
    filters = [list(handler.filters) for handler in handlers]
    return set(warnings.filters), logging.root.manager.disable, handlers, filters


def test_only_this_thread_is_silenced_and_only_for_the_while(caplog):
    def speak(word):
        warnings.warn(word, stacklevel=1)
        logging.getLogger("any").warning(word)

    with warnings.catch_warnings(record=True, action="always") as caught:
        before = settings()
        with ignoring(), unlogged(), ThreadPoolExecutor(1) as other:
            speak("hidden")
            other.submit(speak, "other").result()
        speak("after")
        assert settings() == before
    assert [str(each.message) for each in caught] == caplog.messages == ["other", "after"]


def test_a_copy_of_the_filters_does_not_keep_the_silence():
    with warnings.catch_warnings(record=True, action="always") as caught:
        with ignoring():
            copied = list(warnings.filters)
        warnings.filters[:] = copied
        warnings.warn("heard", stacklevel=1)
    assert len(caught) == 1


@pytest.mark.parametrize("work", ["readings", "network", "estimate", "compare"])
def test_calls_on_several_threads_silence_nothing(tmp_path, caplog, request, work):
    net = papers.read_network("case9")
    readings = papers.simulate_readings(net).drop(columns=["true_value", "gross_error"])
    readings.to_excel(tmp_path / "readings.xlsx", index=False)
    pp.to_json(net, tmp_path / "net.json")
    call = {
        "readings": lambda: papers.read_readings(tmp_path / "readings.xlsx"),
        "network": lambda: papers.read_network(tmp_path / "net.json"),
        "estimate": lambda: papers.estimate(net, readings),
        "compare": lambda: papers.compare(["pandapower"], net, trials=1, jobs=1),
    }[work]
    call()  # Some libraries set filters when they are imported.
    together = Barrier(4)
    request.addfinalizer(partial(sys.setswitchinterval, sys.getswitchinterval()))
    sys.setswitchinterval(1e-5)  # Races are rare otherwise.
    with warnings.catch_warnings(record=True, action="always") as caught:
        before = settings()
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda _: (together.wait(), call()), range(8)))
        # pandas moves a filter that equals one of its own, and can drop it in a race.
        assert settings()[0] <= before[0]
        assert settings()[1:] == before[1:]
        papers.estimate(net, readings.assign(value=readings["value"].mask(readings.index == 3)))
        warnings.warn("heard", FutureWarning, stacklevel=1)
    assert [str(each.message) for each in caught[-2:]] == [
        "row 3 left out: the value is empty",
        "heard",
    ]
    assert caught[-2].filename == __file__
    logging.getLogger("pandapower").warning("heard")
    assert caplog.messages[-1] == "heard"
