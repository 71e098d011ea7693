"""A pytest plugin that opens each failure of nbval with the exhibit, the column and the values."""

import csv
import html
from collections.abc import Generator, Iterator, Sequence
from itertools import zip_longest
from typing import Any

import pytest

from papers.lab.slider import PLOTLY

MOST_SHOWN = 5
Rows = list[list[str]]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: Any, call: Any) -> Generator[None, Any, Any]:
    report = yield
    if call.when == "call" and report.failed and "Cell outputs differ" in str(report.longrepr):
        lines = list(mismatches(item.cell.outputs, item.test_outputs))
        more = [f"and {len(lines) - MOST_SHOWN} more"] * (len(lines) > MOST_SHOWN)
        advice = f"This is cell {item.cell_num}. If the change is meant, run `make notebooks`."
        if lines:
            report.longrepr = "\n".join([*lines[:MOST_SHOWN], *more, advice])
    return report


def mismatches(book: Sequence[Any], now: Sequence[Any]) -> Iterator[str]:
    """Yield a line for each number of an exhibit, or failing that each text, that has changed."""
    name, texts = "the text", list[str]()
    for old, new in zip(_exhibits(book), _exhibits(now), strict=False):
        about = old["metadata"]["papers"]
        if about["kind"] in _ROWS and about["kind"] == new["metadata"]["papers"]["kind"]:
            name = about["name"]
            yield from _cells(name, *(_ROWS[about["kind"]](each["data"]) for each in (old, new)))
        elif "text/markdown" in old["data"] and "text/markdown" in new["data"]:
            label = f"claim {', '.join(about['claims'])}" if about.get("claims") else name
            texts += _words(label, *(each["data"]["text/markdown"] for each in (old, new)))
    yield from texts


def _exhibits(outputs: Sequence[Any]) -> list[Any]:
    return [each for each in outputs if "papers" in each.get("metadata", {})]


def _cells(name: str, book: Rows, now: Rows) -> Iterator[str]:
    if book[0] != now[0]:
        yield f"{name}: the book has the columns {book[0]}, this run {now[0]}"
        return
    if len(book) != len(now):
        yield f"{name}: the book has {len(book) - 1} rows, this run {len(now) - 1}"
    for number, (old, new) in enumerate(zip(book[1:], now[1:], strict=False), 1):
        for column, before, after in zip(book[0], old, new, strict=False):
            if before != after:
                place = f"row {number} ({book[0][0]} = {old[0]})"
                yield f"{name}, column {column}, {place}: the book has {before}, this run {after}"


def _words(label: str, book: str, now: str) -> Iterator[str]:
    old, new = book.split(), now.split()
    for at, (before, after) in enumerate(zip_longest(old, new)):
        if before != after:
            before, after = (" ".join(words[max(at - 8, 0) : at + 4]) for words in (old, new))
            yield f"{label}: the book has '{before}', this run '{after}'"
            return


def _of_figure(data: Any) -> Rows:
    return list(csv.reader(data["text/plain"].splitlines()[1:]))


def _of_table(data: Any) -> Rows:
    header, _, *rows = data["text/markdown"].split("\n\n")[-1].splitlines()
    return [[html.unescape(c.strip()) for c in row[1:-1].split("|")] for row in (header, *rows)]


def _of_slider(data: Any) -> Rows:
    rows, figure = [["frame", "x", "y"]], data[PLOTLY]
    for step in figure["layout"]["sliders"][0]["steps"]:
        points = step["args"][0]
        for trace, xs, ys in zip(figure["data"], points["x"], points["y"], strict=True):
            place = f"{step['label']}, {trace['name']}"
            rows += [[place, str(x), str(y)] for x, y in zip(xs, ys, strict=True)]
    return rows


_ROWS = {"figure": _of_figure, "table": _of_table, "slider": _of_slider}
