"""Compute a chapter's results at every combination of some parameters' values."""

import hashlib
import itertools
import json
import shutil
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from tqdm import tqdm

from papers.errors import InputError, RunError, printable, warnings_kept
from papers.files.folders import OutputFolder, claimed
from papers.files.tables import write_csv
from papers.lab.contents import Contents
from papers.lab.progress import progress
from papers.publish import catalogue
from papers.publish.evaluation import ChapterResult, evaluating
from papers.publish.fingerprint import fingerprint
from papers.publish.record import from_here, input_digests
from papers.publish.selection import select
from papers.publish.sweep_page import sweep_page

CLAIM_COLUMNS = ("id", "role", "where", "statement", "quantity", "unit", "outcome", "verdict")
# A point is a value of each parameter. By the name of its file, where its results are kept.
Points = dict[str, dict[str, Any]]


def listed_values(name: str, text: str) -> list[Any]:
    """Read ``[0.1, 0.5]``, with or without its brackets."""
    try:
        values = yaml.safe_load(text if text.lstrip().startswith("[") else f"[{text}]")
    except yaml.YAMLError:
        values = None
    if not (isinstance(values, list) and values):
        raise InputError(f"--over {name} takes a list of values such as '[1, 2]', not {text!r}")
    return values


def sweep(
    chapter: str,
    fixed: Mapping[str, Any],
    over: Mapping[str, Sequence[Any]],
    only: Sequence[str],
    out: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write the tables, claims and page of the sweep, or of what is finished if it is stopped."""
    with warnings_kept([]):  # The process that computes gives them.
        points = _points(chapter, fixed, over, only)
    exhibits = [name for name in Contents.of(chapter).files if name.startswith("tables/")]
    names = select(chapter, only).names
    exhibits = [name for name in exhibits if names is None or Path(name).stem in names]
    files = ["index.html", "claims.csv", *exhibits, *points]
    with claimed(out, f"papers sweep {chapter}", files, overwrite) as folder:
        done = [name for name in points if folder.is_own(name)]
        if done:
            print(f"{len(done)} of {len(points)} points are there from an earlier run")
        try:
            with (
                evaluating(chapter, only, jobs, scheduler, swept=tuple(over)) as result_at,
                progress("sweep", len(points), "point", initial=len(done), position=0) as bar,
            ):
                for name in [name for name in points if name not in done]:
                    place = ", ".join(f"{key} = {_cell(points[name][key])}" for key in over)
                    started = time.monotonic()
                    try:
                        _keep(result_at(points[name]), name, folder)
                    except (InputError, RunError) as error:
                        raise type(error)(f"at {place}: {error}") from None
                    done.append(name)
                    took = f"{place} ({time.monotonic() - started:.1f} s)"
                    tqdm.write(printable(f"point {len(done)} of {len(points)}: {took}"))
                    bar.update()
        finally:
            if done:
                _publish(chapter, points, [n for n in points if n in done], list(over), folder)


def _points(
    chapter: str, fixed: Mapping[str, Any], over: Mapping[str, Sequence[Any]], only: Sequence[str]
) -> Points:
    """Check every point before any work is done. Its name tells all that decides its results."""
    code, points = fingerprint(catalogue.source(chapter)), {}
    for values in itertools.product(*over.values()):
        given = {**fixed, **dict(zip(over, values, strict=True))}
        point = catalogue.settings(chapter, given).model_dump(mode="json")
        identity = json.dumps([code, sorted(set(only)), point, input_digests(point)])
        points[f"points/{hashlib.sha256(identity.encode()).hexdigest()[:16]}.json"] = point
    return points


def _keep(result: ChapterResult, name: str, folder: OutputFolder) -> None:
    tables = {stem: table.to_dict("list") for stem, table in result.tables.items()}
    content = {"parameters": result.parameters, "tables": tables, "claims": result.claims}
    with folder.staged(whole=False) as new:
        (new / "points").mkdir()
        (new / name).write_text(json.dumps(content, default=_plain), encoding="utf-8")


def _publish(
    chapter: str, points: Points, done: list[str], swept: list[str], folder: OutputFolder
) -> None:
    tables, claims = dict[str, list[pd.DataFrame]](), []
    with folder.staged() as new:
        (new / "points").mkdir()
        for name in done:
            kept = json.loads(shutil.copyfile(folder.path / name, new / name).read_bytes())
            place = {key: _cell(points[name][key]) for key in swept}
            for stem, columns in kept["tables"].items():
                own = {f"{stem}_{key}" if key in place else key: v for key, v in columns.items()}
                tables.setdefault(stem, []).append(pd.DataFrame(place | own))
            claims += [place | _row(claim) for claim in kept["claims"]]
        for stem, parts in tables.items():
            (new / "tables").mkdir(exist_ok=True)
            write_csv(pd.concat(parts), new / "tables" / f"{stem}.csv")
        measured = ["measured", "measured_low", "measured_high", "measured_text"]
        table = pd.DataFrame(claims, columns=[*swept, *CLAIM_COLUMNS, *measured])
        write_csv(table, new / "claims.csv")
        settings = catalogue.settings_type(chapter).checked(points[done[0]])
        alike = {
            key: _cell(points[done[0]][key])
            for key in settings.changed()
            if key not in swept and all(p[key] == points[done[0]][key] for p in points.values())
        }
        page = sweep_page(chapter, swept, alike, table, list(tables), len(done), len(points))
        (new / "index.html").write_text(page, encoding="utf-8")


def _row(claim: Mapping[str, Any]) -> dict[str, Any]:
    low, high = claim["interval"]
    own = {name: claim[name] for name in (*CLAIM_COLUMNS, "measured", "measured_text")}
    return own | {"measured_low": low, "measured_high": high}


def _cell(value: Any) -> Any:
    """A number stays one, and anything else is written as it would be typed."""
    return value if type(value) in (int, float) else catalogue.typed(from_here(value))


def _plain(value: Any) -> Any:
    return None if value is pd.NA else value.item() if hasattr(value, "item") else str(value)
