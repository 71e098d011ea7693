"""A chapter's run as a page of the book, in MyST Markdown."""

import json
import re
from pathlib import Path
from urllib.parse import quote

import nbformat

from papers.lab.markdown import ANCHOR
from papers.publish.addresses import Repository
from papers.publish.blocks import Answer, Block, Fold, Frames, Listing, Picture, Text, blocks
from papers.publish.sliders import PLOTLY_ON_SITE, slider_html

_NOTEBOOK_LINK = re.compile(r"\]\((\w+)\.ipynb(#[^)]*)?\)")


def chapter_page(run: Path, runs: str, repository: Repository | None) -> str:
    """Return the page of the run in the folder ``run``, whose parent Sphinx knows as ``runs``."""
    chapter, folder = run.name, f"{runs}/{run.name}"
    opening, answer, *rest = blocks(nbformat.read(run / f"{chapter}.ipynb", 4))
    offers = [
        _download("this notebook", f"{folder}/{chapter}.ipynb"),
        _download("its claims (JSON)", f"{folder}/claims.json"),
    ]
    if (run / "report.html").is_file():
        offers.append(_download("the report that it writes", f"{folder}/report.html"))
    if repository and repository.binder:
        path = quote(f"notebooks/{chapter}.ipynb", safe="")
        offers.append(f"[run it on Binder]({repository.binder}?labpath={path})")
    page = [opening, answer, Text(f"Download {' · '.join(offers)}"), *rest]
    return as_myst("\n\n".join(myst_block(block, folder) for block in page)) + "\n"


def as_myst(markdown: str) -> str:
    """Turn the notebooks' anchors and links into ones that Sphinx resolves and checks."""
    return _NOTEBOOK_LINK.sub(r"](\1.md\2)", ANCHOR.sub(r"(\1)=", markdown))


def myst_block(block: Block, folder: str) -> str:
    """Return ``block`` for a page from which the run's files are in ``folder``."""
    match block:
        case Text(markdown, None):
            return markdown
        case Text(markdown, table):
            return f"{markdown}\n\n{_download('Data (CSV)', f'{folder}/tables/{table}.csv')}"
        case Answer(markdown):
            return _fenced("{admonition} In short\n:class: tip", f"\n{markdown}")
        case Listing(source, "text"):
            return _fenced("{code-block} text\n:class: printed", f"\n{source.rstrip()}")
        case Listing(source, language):
            return _fenced(language, source.rstrip())
        case Picture(name, _, alt, caption):
            data = _download("Data (CSV)", f"{folder}/tables/{name}.csv")
            vector = _download("PDF", f"{folder}/figures/{name}.pdf")
            options = f":alt: {json.dumps(alt, ensure_ascii=False)}\n:width: 100%"
            image = f"{folder}/figures/{name}.png".replace(" ", r"\ ")
            head = f"{{figure}} {image}\n{options}"
            return _fenced(head, f"\n{caption} {data} {vector}")
        case Frames(name, caption=caption):
            # Only the pages with a slider load the library.
            script = f'<script defer src="../{PLOTLY_ON_SITE}"></script>'
            slider = _fenced("{raw} html", f"{slider_html(block)}\n{script}")
            return f"{slider}\n\n{caption} {_download('Data (CSV)', f'{folder}/tables/{name}.csv')}"
        case Fold(_, inside):
            return block.around("\n\n".join(myst_block(each, folder) for each in inside))
    raise TypeError(block)


def _download(text: str, path: str) -> str:
    return f"{{download}}`{text} <{path}>`"


def _fenced(head: str, body: str) -> str:
    fence = "`" * max(3, *(len(run) + 1 for run in re.findall(r"`*", body)))
    return f"{fence}{head}\n{body}\n{fence}"
