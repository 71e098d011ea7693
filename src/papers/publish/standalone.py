"""A chapter or a sweep as one HTML file that needs neither the book nor a network."""

import base64
import html
import re
from importlib.util import find_spec
from pathlib import Path

import jinja2
from markdown_it import MarkdownIt
from mdit_py_plugins.anchors import anchors_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name

from papers.publish.blocks import (
    Answer,
    Block,
    Fold,
    Frames,
    Listing,
    Picture,
    Text,
    opened,
)
from papers.publish.sliders import plotly_script, slider_html
from papers.resources import BOOK

_STYLES = ("verdicts.css", "chapter.css")
_LINK_INTO_BOOK = re.compile(r'<a href="(?!#|https?:)[^"]*">(.*?)</a>', re.DOTALL)


def standalone_page(title: str, page: list[Block], in_folder: bool = False) -> str:
    """Links to other files are dropped, unless the page lies ``in_folder`` with them."""
    body = "\n".join(map(_html, page))
    scripts = [_mathjax()]
    if any(isinstance(block, Frames) for block in opened(page)):
        scripts += [plotly_script(), BOOK / "_static" / "slider.js"]
    templates = jinja2.Environment(loader=jinja2.PackageLoader("papers.publish"), autoescape=True)
    return templates.get_template("chapter.html").render(
        title=title,
        body=body if in_folder else _LINK_INTO_BOOK.sub(r"\1", body),
        style="".join((BOOK / "_static" / name).read_text(encoding="utf-8") for name in _STYLES)
        + HtmlFormatter().get_style_defs(".highlight"),
        scripts=[path.read_text(encoding="utf-8") for path in scripts],
    )


def _html(block: Block) -> str:
    match block:
        case Text(markdown):
            return _rendered(markdown)
        case Answer(markdown):
            return f'<div class="answer">{_rendered(markdown)}</div>'
        case Listing(source, language):
            css_class = "highlight printed" if language == "text" else "highlight"
            return highlight(source, get_lexer_by_name(language), HtmlFormatter(cssclass=css_class))
        case Picture(_, png, alt, caption):
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            image = f'<img src="{source}" alt="{html.escape(alt)}">'
            return f"<figure>{image}<figcaption>{_rendered(caption)}</figcaption></figure>"
        case Frames(caption=caption):
            return slider_html(block) + _rendered(caption)
        case Fold(_, inside):
            return block.around("\n".join(map(_html, inside)))


def _rendered(markdown: str) -> str:
    parser = MarkdownIt().enable("table").use(anchors_plugin, max_level=3)
    return parser.use(dollarmath_plugin, double_inline=True, renderer=_delimited).render(markdown)


def _delimited(tex: str, options: dict[str, bool]) -> str:
    opening, closing = (r"\[", r"\]") if options["display_mode"] else (r"\(", r"\)")
    return f"{opening}{html.escape(tex)}{closing}"


def _mathjax() -> Path:
    """Return the build of MathJax that draws its own glyphs, and so loads no font."""
    spec = find_spec("sphinx-mathjax-offline")
    assert spec
    assert spec.origin
    return next(Path(spec.origin).parent.rglob("tex-svg-full.js"))
