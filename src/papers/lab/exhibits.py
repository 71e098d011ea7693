"""What a chapter shows: figures, tables and prose.

nbval compares text and skips images. So a figure's text form holds its numbers, and a table is
never cut short. Under ``papers run``, showing an exhibit also writes its files.
"""

import io
import numbers
import re
from dataclasses import dataclass
from inspect import cleandoc
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from papers.files.tables import write_csv
from papers.lab import outputs, undecided
from papers.lab.digits import rounded
from papers.lab.intervals import Interval
from papers.lab.markdown import literal, one_line, pipe_table

if TYPE_CHECKING:
    import matplotlib.figure

    from papers.lab.claims import Claim
    from papers.lab.slider import Slider


@dataclass(frozen=True)
class Prose:
    """A paragraph whose numbers and verdicts come from the run; a cell shows it by ending in it.

    Parameters
    ----------
    text : str
        Markdown. Its common indentation is removed.

    Examples
    --------
    >>> from papers.lab import Prose
    >>> Prose(f"The error is {0.1 + 0.2:.1f} pu.").text
    'The error is 0.3 pu.'
    """

    text: str

    def _ipython_display_(self) -> None:
        _display({"text/markdown": undecided.spoken(cleandoc(self.text))}, kind="prose")


@dataclass(frozen=True)
class Findings(Prose):
    """The evidence on these ``claims``."""

    claims: tuple["Claim", ...]

    def _ipython_display_(self) -> None:
        _display({"text/markdown": self.text}, kind="prose", claims=[c.id for c in self.claims])


@dataclass(frozen=True, repr=False)
class Table:
    """A table that is never cut short, and is saved as CSV when shown.

    Parameters
    ----------
    name : str
        ``table1`` after the paper's, or what it shows.
    data : DataFrame
        A cell may be an ``Interval``. Column names are Markdown.
    caption : str
        Markdown.
    digits : int
        The significant digits of plain numbers.
    markdown : tuple of str
        The columns whose cells are Markdown. Other text is shown as it is.
    shows : str
        What the run found in it, in a sentence or two of Markdown that follow the table.

    Examples
    --------
    >>> import pandas as pd
    >>> from papers.lab import Table
    >>> repr(Table("table1", pd.DataFrame({"error": [0.5]}), "Errors.")).splitlines()[0]
    '**Table 1.** Errors.'
    """

    name: str
    data: pd.DataFrame
    caption: str
    digits: int = 4
    markdown: tuple[str, ...] = ()
    shows: str = ""

    def __repr__(self) -> str:
        cells = as_text(self.data, self.digits)
        for column in cells.columns.difference(self.markdown):
            cells[column] = [
                literal(text) if not isinstance(value, Interval) else text
                for value, text in zip(self.data[column], cells[column], strict=True)
            ]
        body = pipe_table([str(column) for column in cells], cells.to_numpy().tolist())
        return f"{_titled(self.name, self.caption)}\n\n{body}"

    def _ipython_display_(self) -> None:
        _save_numbers(self.name, self.data)
        _display({"text/markdown": repr(self)}, kind="table", name=self.name)
        _display_finding(self.shows)


@dataclass(frozen=True, repr=False)
class Figure:
    """A picture with the numbers in it, which nbval compares. Both are saved when it is shown.

    Parameters
    ----------
    name : str
        ``fig3`` after the paper's, or what it shows.
    drawing : matplotlib.figure.Figure
        The picture.
    data : DataFrame
        The numbers drawn, a row for each point.
    caption : str
        Markdown.
    alt : str
        What the picture shows, for those who cannot see it.
    digits : int
        The significant digits to which the numbers are compared.
    shows : str
        What the run found in it, in a sentence or two of Markdown that follow the caption.

    Examples
    --------
    >>> import matplotlib.figure, pandas as pd
    >>> from papers.lab import Figure
    >>> drawing, data = matplotlib.figure.Figure(), pd.DataFrame({"x": [1, 2], "y": [0.5, 0.25]})
    >>> _ = drawing.subplots().plot(data["x"], data["y"])
    >>> Figure("decay", drawing, data, "It halves.", "A falling line.")
    Figure decay: A falling line.
    x,y
    1,0.5
    2,0.25
    """

    name: str
    drawing: "matplotlib.figure.Figure"
    data: pd.DataFrame
    caption: str
    alt: str
    digits: int = 4
    shows: str = ""

    def __repr__(self) -> str:
        return f"Figure {self.name}: {one_line(self.alt)}\n{compared_text(self.data, self.digits)}"

    def _ipython_display_(self) -> None:
        picture = io.BytesIO()
        self.drawing.savefig(picture, format="png", metadata={"Software": None})

        def write(path: Path) -> None:
            path.write_bytes(picture.getvalue())
            self.drawing.set_layout_engine(None)  # A layout is slow to find, and this one serves.
            self.drawing.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})

        outputs.save(f"figures/{self.name}.png", write)
        bundle = {"image/png": picture.getvalue(), "text/plain": repr(self)}
        display_picture(self, bundle, kind="figure")


def display_picture(picture: "Figure | Slider", bundle: dict[str, Any], **about: str) -> None:
    """Show ``bundle`` with the picture's caption and finding, and save its numbers."""
    _save_numbers(picture.name, picture.data)
    _display(bundle, name=picture.name, alt=one_line(picture.alt), **about)
    caption = _titled(picture.name, picture.caption)
    cells = picture.data.select_dtypes(object).to_numpy().ravel()
    if any(isinstance(cell, Interval) and not cell.is_finite for cell in cells):
        caption += (
            f" Values in its data that have no interval are {undecided.WORDS}: {undecided.REASON}."
        )
    _display({"text/markdown": caption}, kind="caption")
    _display_finding(picture.shows)


def compared_text(data: pd.DataFrame, digits: int) -> str:
    """Return a picture's numbers as the text that nbval compares."""
    return as_text(data, digits).to_csv(index=False, lineterminator="\n")


def as_text(data: pd.DataFrame, digits: int) -> pd.DataFrame:
    """Return every cell as the text that a reader sees."""
    return data.astype(object).map(lambda value: _cell_text(value, digits))


def flattened(data: pd.DataFrame) -> pd.DataFrame:
    """Return ``data`` with each column ``c`` of intervals as ``c``, ``c_low`` and ``c_high``."""
    columns: dict[str, Any] = {}
    for name, column in data.items():
        if any(isinstance(value, Interval) for value in column):
            columns[name] = [getattr(value, "value", value) for value in column]
            columns[f"{name}_low"] = [getattr(value, "low", np.nan) for value in column]
            columns[f"{name}_high"] = [getattr(value, "high", np.nan) for value in column]
        else:
            columns[name] = column.to_list()
    return pd.DataFrame(columns)


def _cell_text(value: Any, digits: int) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value) is True:
        return "–"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return rounded(float(value), digits) if np.isfinite(float(value)) else "unbounded"
    return undecided.in_words(str(value))


def _titled(name: str, caption: str) -> str:
    caption = undecided.spoken(one_line(caption))
    if match := re.fullmatch(r"(fig|table)(\d+)", name):
        return f"**{'Fig.' if match[1] == 'fig' else 'Table'} {match[2]}.** {caption}"
    return caption


def _save_numbers(name: str, data: pd.DataFrame) -> None:
    outputs.save(f"tables/{name}.csv", lambda path: write_csv(flattened(data), path))


def _display_finding(shows: str) -> None:
    if shows:
        finding = undecided.spoken(one_line(shows))
        _display({"text/markdown": f"**What it shows.** {finding}"}, kind="finding")


def _display(bundle: dict[str, Any], **about: Any) -> None:
    from IPython.display import display  # Worker processes import this module, but show nothing.

    metadata: dict[str, Any] = {"papers": about}
    if "image/png" in bundle:
        metadata["image/png"] = {"alt": about["alt"], "width": 700}
    display(bundle, metadata=metadata, raw=True)
