"""A slider as HTML, which ``book/_static/slider.js`` brings to life."""

import html
import json
from importlib.resources import files
from pathlib import Path

from papers.publish.blocks import Frames

PLOTLY_ON_SITE = "_static/plotly.min.js"


def plotly_script() -> Path:
    return Path(str(files("plotly")), "package_data", "plotly.min.js")


def slider_html(frames: Frames) -> str:
    """Return the picture's place and the browser's own control, which keys and fingers can move."""
    (slider,) = frames.figure["layout"]["sliders"]
    limits = f'min="0" max="{len(slider["steps"]) - 1}" value="{slider["active"]}"'
    control = html.escape(f"slider-{frames.name}")
    # A "<" in any text could end the script element.
    figure = json.dumps(frames.figure, separators=(",", ":")).replace("<", "\\u003c")
    return "\n".join(
        [
            '<div class="slider">',
            f'<div class="slider-picture" role="img" aria-label="{html.escape(frames.alt)}"></div>',
            f'<label for="{control}">{html.escape(frames.parameter)}: <b></b></label>',
            f'<input id="{control}" type="range" {limits} autocomplete="off">',
            f'<output for="{control}"></output>',
            "<noscript>The slider needs JavaScript.</noscript>",
            f'<script type="application/json">{figure}</script>',
            "</div>",
        ]
    )
