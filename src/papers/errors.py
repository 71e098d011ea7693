"""The errors that bad input raises."""

import difflib
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager

MOST_LISTED = 10


class InputError(ValueError):
    """The input cannot be used; the message names the row, column or parameter.

    Examples
    --------
    >>> import papers
    >>> try:
    ...     papers.mixed_norm([[1.0], [1.0]], [1.0], lam=2)
    ... except papers.InputError as error:
    ...     print(error)
    y has 1 entries, but H has 2 rows
    """


class UnobservableError(InputError):
    """The readings do not determine the whole state.

    Parameters
    ----------
    message : str
        What is undetermined.
    buses : iterable
        The indices in ``net.bus`` of the buses that cannot be estimated, kept as the list
        ``buses``. It is empty for a model that is no network.

    Examples
    --------
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> voltages = papers.simulate_readings(net).query("measurement_type == 'v'")
    >>> try:
    ...     papers.estimate(net, voltages, zero_injection="none")
    ... except papers.UnobservableError as error:
    ...     print(error.buses)
    [1, 2, 3, 4, 5, 6, 7, 8]
    """

    def __init__(self, message: str, buses: Iterable[Hashable] = ()) -> None:
        super().__init__(message)
        self.buses = list(buses)


class RunError(RuntimeError):
    """A chapter or the book could not be built; the message says where it stopped."""


class InputWarning(UserWarning):
    """The input is used, but part of it is left out or had to be interpreted.

    Examples
    --------
    >>> import warnings
    >>> import papers
    >>> net = papers.read_network("case9")
    >>> readings = papers.simulate_readings(net)
    >>> readings.loc[3, "value"] = None
    >>> with warnings.catch_warnings(action="ignore", category=papers.InputWarning):
    ...     result = papers.estimate(net, readings)
    >>> result.warnings
    ('row 3 left out: the value is empty',)
    """


@contextmanager
def warnings_kept(notes: list[str]) -> Iterator[None]:
    """Add each new ``InputWarning`` to ``notes``, for a caller that shows them in its own way.

    It acts on the whole process, so only a command or a notebook may call it.
    """
    with warnings.catch_warnings(record=True, action="ignore") as caught:  # noqa: TID251
        warnings.simplefilter("always", InputWarning)
        yield
    notes[:] = dict.fromkeys([*notes, *(str(warning.message) for warning in caught)])


def unknown(kind: str, name: object, known: list[str]) -> str:
    """Say that ``name`` is not among ``known``, and suggest what may have been meant."""
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
    return f"unknown {kind} {name!r}; {hint}"


def listed(labels: Iterable[Hashable], count: int | None = None) -> str:
    """List the first few labels, and count the others, which a ``count`` may stand for."""
    every = list(labels)
    others = (len(every) if count is None else count) - MOST_LISTED
    more = f" and {others:,} more" if others > 0 else ""
    return ", ".join(str(label) for label in every[:MOST_LISTED]) + more


def counted(one: str, many: str, labels: Iterable[Hashable], count: int | None = None) -> str:
    """List the labels after the noun that fits their number."""
    every = list(labels)
    return f"{one if len(every) == 1 else many} {listed(every, count)}"


def printable(text: str) -> str:
    """Return ``text`` without the control characters by which a name could steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
