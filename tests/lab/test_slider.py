import json

import numpy as np
import plotly.graph_objects
import pytest

from papers.lab.slider import Frame, Panel, Slider, Trace

T = np.linspace(0, 1, 200)
PANELS = [Panel("time (s)", "height (m)"), Panel("meter", "error (m)", log_y=True)]


def frame(slope, reading="It rises."):
    traces = [
        Trace("ramp", T, slope * T),
        Trace("peak", [1] * (slope > 1), [slope] * (slope > 1), "rings"),
        Trace("error", ["A", "B"], [10.0**-slope, np.nan], "bars", panel=1),
    ]
    return Frame(slope, traces, reading)


def slider(frames=None, panels=PANELS, **options):
    frames = frames or [frame(1), frame(2), frame(3)]
    return Slider("ramp", "slope", frames, panels, "A ramp.", "A line.", "It tilts.", **options)


def test_plotly_accepts_the_figure_which_opens_at_the_chosen_frame():
    figure = json.loads(json.dumps(slider(start=1, unit="m/s").plotly(), allow_nan=False))
    drawn = plotly.graph_objects.Figure(figure["data"], figure["layout"])
    (control,) = drawn.layout.sliders
    assert [step.label for step in control.steps] == ["1 m/s", "2 m/s", "3 m/s"]
    assert (control.active, drawn.data[0].y[-1], drawn.data[2].y) == (1, 2, (0.01, None))
    assert [step.args[0]["y"][0][-1] for step in control.steps] == [1, 2, 3]


def test_the_axes_hold_every_frame():
    layout = slider().plotly()["layout"]
    assert layout["yaxis"]["range"] == pytest.approx([-0.15, 3.15])
    assert layout["yaxis2"]["range"] == pytest.approx([-3.1, -0.9])
    assert layout["yaxis2"]["domain"][1] < layout["yaxis"]["domain"][0]


def test_what_nbval_compares_changes_with_any_frame_but_not_with_round_off():
    def text(last):
        shown = slider([frame(1), frame(2), last])
        return repr(shown), shown.plotly()

    assert text(frame(3 + 1e-12)) == text(frame(3))
    assert text(frame(3.01)._replace(value=3)) != text(frame(3))
    assert text(frame(3, "It falls.")) != text(frame(3))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frames": [frame(1)]}, "two frames"),
        ({"start": 3}, "start at one"),
        ({"frames": [frame(1), Frame(2, frame(2).traces[::-1], "")]}, "same traces"),
        ({"panels": PANELS[:1]}, "a panel for each trace"),
    ],
)
def test_a_slider_that_cannot_be_drawn_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        slider(**options)
