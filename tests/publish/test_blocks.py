"""How a notebook's cells become what a reader sees."""

import json

from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from papers.lab.slider import Frame, Panel, Slider, Trace
from papers.publish.blocks import Fold, Frames, Listing, Text, blocks
from papers.publish.sliders import slider_html


def text(source, *tags):
    return new_markdown_cell(source, metadata={"tags": list(tags)})


def code(source, *tags, shows=None, words="Words."):
    about = {"papers": {"kind": shows}}
    outputs = [new_output("display_data", {"text/markdown": words}, metadata=about)] * bool(shows)
    return new_code_cell(source, metadata={"tags": list(tags)}, outputs=outputs)


def page(*cells):
    return blocks(new_notebook(cells=list(cells)))


def test_a_cell_with_nothing_to_say_shows_nothing():
    assert page(code("run.judge([])", shows="prose", words="")) == [Text("")]


def test_the_code_of_an_exhibit_is_folded_unless_it_teaches():
    assert page(code("x = 1")) == [Listing("x = 1")]
    assert page(code("t", shows="table")) == [Fold("Code", [Listing("t")]), Text("Words.")]
    assert page(code("t", "show-input", shows="table")) == [Listing("t"), Text("Words.")]


def test_hidden_cells_fold_under_the_bold_line_that_opens_them():
    assert page(
        text("**Parameters**", "hide-cell"),
        code("n = 1", "parameters", "hide-cell"),
        code("n = 2", "injected-parameters"),
        text("**Solution**\n\nSo.", "hide-cell"),
        text("**Bold** is no label.", "hide-cell"),
        code("t", "hide-cell", shows="table"),
        text("**Shown**"),
    ) == [
        Fold("Parameters", [Text(""), Listing("n = 1"), Listing("n = 2")]),
        Fold(
            "Solution", [Text("So."), Text("**Bold** is no label."), Listing("t"), Text("Words.")]
        ),
        Text("**Shown**"),
    ]


def test_a_sliders_words_stay_text():
    words = '</script><b>"'
    frames = [Frame(value, [Trace(words, [0], [value])], words) for value in (1, 2)]
    figure = Slider("s", words, frames, [Panel("x", "y")], "", "", "").plotly()
    box = BeautifulSoup(slider_html(Frames("s", figure, words, words, "")), "html.parser")
    assert json.loads(box.script.string) == figure
    assert (box.label.text, box.select_one("[role=img]")["aria-label"]) == (f"{words}: ", words)


def test_prose_keeps_its_code_if_later_cells_may_need_it():
    assert page(code("say(x)", shows="prose")) == [Text("Words.")]
    source = "x = experiment()\nsay(x)"
    assert page(code(source, shows="prose")) == [Fold("Code", [Listing(source)]), Text("Words.")]
