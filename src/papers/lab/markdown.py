"""The little Markdown that Jupyter, nbconvert and the book all read alike."""

import re
from collections.abc import Iterable, Sequence

ANCHOR = re.compile(r'^<span id="([\w-]+)"></span>$', re.MULTILINE)

_MARKUP = re.compile(r"[\\`*{}\[\]<>#!|~$&@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_MATHS = re.compile(r"\$[^$]+\$")


def anchor(label: str) -> str:
    """Return a line that ``[text](#label)`` links to."""
    return f'<span id="{label}"></span>'


def folded(summary: str, markdown: str, css_class: str = "") -> str:
    """Return ``markdown`` hidden behind a line of plain text."""
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<details{attribute}>\n<summary>{summary}</summary>\n\n{markdown}\n\n</details>"


def one_line(text: str) -> str:
    return " ".join(text.split())


def literal(text: object) -> str:
    """Return Markdown that shows ``text`` as it is, whatever it holds."""
    return _MARKUP.sub(lambda mark: f"&#{ord(mark[0])};", one_line(str(text)))


def pipe_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(text: str) -> str:
    # A bar would end the cell, even inside maths.
    text = _MATHS.sub(lambda m: m[0].replace(r"\|", r"\Vert{}").replace("|", r"\vert{}"), text)
    return one_line(text).replace("|", "&#124;")
