"""Compute a chapter's tables, figures and claims without a page: ``papers.run`` and sweeps."""

import ast
import io
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from papers.errors import InputError
from papers.lab import cluster, environment
from papers.lab.arithmetic import pinned_variables
from papers.lab.child import Child
from papers.lab.dataflow import Statement
from papers.lab.settings import ChapterSettings, parameters_read
from papers.publish import catalogue
from papers.publish.selection import Selection, select
from papers.quiet import keeping_filters

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas as pd


@dataclass(frozen=True, repr=False)
class ChapterResult:
    """What :func:`papers.run` returns."""

    parameters: dict[str, Any]
    tables: dict[str, "pd.DataFrame"]
    figures: dict[str, "matplotlib.figure.Figure"]
    claims: list[dict[str, Any]]

    def __repr__(self) -> str:
        claims = [claim["id"] for claim in self.claims]
        return f"ChapterResult(tables={[*self.tables]}, figures={[*self.figures]}, {claims=})"


@keeping_filters
def run(
    chapter: str,
    only: str | Sequence[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    **parameters: Any,
) -> ChapterResult:
    """Compute a chapter of the book, or some of its figures, tables and claims.

    The work is done in another process, which rounds as the book does. Nothing is written.

    Parameters
    ----------
    chapter : str
        A name that ``papers list`` shows.
    only : str or list of str, optional
        Figures, tables or claims, such as ``"fig4"``; by default all. A figure brings along the
        claims that need no other experiment.
    jobs : int, optional
        The number of worker processes; by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the trials.
    **parameters
        The chapter's parameters, such as ``sigma=0.2`` or ``network="my_grid.m"``.

    Returns
    -------
    result
        Its ``tables`` are DataFrames by name, with the columns of ``tables/NAME.csv``. Its
        ``figures`` are Matplotlib figures by name, its ``claims`` the entries of ``claims.json``,
        and its ``parameters`` all the values that were used.

    Raises
    ------
    InputError
        If a name is unknown, or a value makes no sense.

    Examples
    --------
    >>> import papers
    >>> result = papers.run("linear_bad_data", only="fig2", delta=0.25)
    >>> list(result.tables["fig2"]), list(result.figures)
    (['rho', 'varpi'], ['fig2'])
    """
    catalogue.settings_type(chapter)
    names = [only] if isinstance(only, str) else list(only or ())
    with evaluating(chapter, names, jobs, scheduler) as result_at:
        return result_at(parameters)


@contextmanager
def evaluating(
    chapter: str,
    only: Sequence[str],
    jobs: int | None,
    scheduler: str | None,
    swept: tuple[str, ...] = (),
) -> Iterator[Callable[[Mapping[str, Any]], ChapterResult]]:
    """Yield a function from parameters to results. A sweep gets no figures."""
    if jobs is not None and not (isinstance(jobs, int) and jobs > 0):
        raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}")
    variables = cluster.checked_variables(jobs, scheduler)
    variables |= pinned_variables() | environment.for_short_runs() | {environment.OUT: ""}
    # A sweep's own progress bar stands above that of the trials.
    with closing(Child(variables | {"TQDM_POSITION": "1" if swept else "0"})) as child:
        yield lambda values: child.call(_result, chapter, tuple(only), swept, dict(values))


def _result(
    chapter: str, only: tuple[str, ...], swept: tuple[str, ...], values: dict[str, Any]
) -> ChapterResult:
    result = _evaluator(chapter, only, swept).result(dict(catalogue.settings(chapter, values)))
    if swept:  # An exhibit may have nothing to show at some points.
        return replace(result, figures={})
    claims = [claim["id"] for claim in result.claims]
    if missing := [name for name in only if name not in (*result.tables, *claims)]:
        raise InputError(f"with these parameters, the chapter has no {missing[0]}")
    return result


@cache
def _evaluator(chapter: str, only: tuple[str, ...], swept: tuple[str, ...]) -> "Evaluator":
    return Evaluator(select(chapter, only), swept)


class _Outcome(NamedTuple):
    """What a statement bound and showed, and the parameters that it or its inputs had read."""

    read: dict[str, Any]
    bound: bytes | None
    shown: Any


class Evaluator:
    """Runs the statements of a notebook, each again only if a parameter behind it has changed."""

    def __init__(self, selection: Selection, swept: Sequence[str] | None = None) -> None:
        """What has read all the ``swept`` parameters cannot serve again, and is not kept."""
        self._selection, self._swept = selection, swept
        self._earlier: dict[Statement, list[_Outcome]] = defaultdict(list)

    def result(self, values: Mapping[str, Any]) -> ChapterResult:
        from papers.lab.exhibits import Figure, Table, flattened
        from papers.lab.slider import Slider

        run, shown = self.shown(values)
        exhibits = [each for each in shown if isinstance(each, Figure | Table | Slider)]
        return ChapterResult(
            run.settings.model_dump(mode="json"),
            {each.name: flattened(each.data) for each in exhibits},
            {each.name: each.drawing for each in exhibits if isinstance(each, Figure)},
            run.claims,
        )

    def shown(self, values: Mapping[str, Any]) -> tuple[Any, list[Any]]:
        """Return the chapter's ``Run``, and the values of the cells that were selected."""
        selection, shown = self._selection, []
        names: dict[str, Any] = {"__name__": "__main__", "In": []}
        read: dict[Statement, set[str]] = {}
        for statement in selection.statements:
            names["In"].append(statement.text)
            if statement is selection.start:
                _execute(statement, names := names | dict(values))
                if selection.names is not None:
                    names["run"].judge_only(selection.names)
            elif statement.cell <= selection.start.cell:
                _execute(statement, names)
            else:
                inherited = {name for need in statement.needs for name in read.get(need, ())}
                outcome = self._recalled(statement, names) or self._new(statement, names, inherited)
                read[statement] = set(outcome.read)
                shown += [outcome.shown] * (statement.cell in selection.targets)
        return names["run"], shown

    def _recalled(self, statement: Statement, names: dict[str, Any]) -> _Outcome | None:
        settings = names["run"].settings
        for outcome in self._earlier[statement]:
            if all(getattr(settings, name) == value for name, value in outcome.read.items()):
                names.update(pickle.loads(outcome.bound or b""))
                if statement.calls("run.judge"):  # Other parameters may still withhold a verdict.
                    return outcome._replace(shown=names["run"].judge(outcome.shown.claims))
                return outcome
        return None

    def _new(self, statement: Statement, names: dict[str, Any], inherited: set[str]) -> _Outcome:
        with parameters_read() as own:
            shown = _execute(statement, names)
        read = {name: value for name, value in names["run"].settings if name in own | inherited}
        recurs = self._swept is None or not set(self._swept) <= set(read)
        bound = _snapshot({n: names[n] for n in statement.binds if n in names}) if recurs else None
        outcome = _Outcome(read, bound, shown)
        if bound and (isinstance(statement.node, ast.Expr) or not statement.calls("run.judge")):
            self._earlier[statement].append(outcome)
        return outcome


def _execute(statement: Statement, names: dict[str, Any]) -> Any:
    place = f"<code cell {statement.cell + 1}>"
    if isinstance(statement.node, ast.Expr):
        return eval(compile(ast.Expression(statement.node.value), place, "eval"), names)
    return exec(compile(ast.Module([statement.node], []), place, "exec"), names)


def _snapshot(values: dict[str, Any]) -> bytes | None:
    """Copy values, unless they hold settings or a notebook's function, which belong to one run."""

    class Copier(pickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, ChapterSettings):
                raise pickle.PicklingError
            return NotImplemented

    try:
        Copier(content := io.BytesIO()).dump(values)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
    return content.getvalue()
