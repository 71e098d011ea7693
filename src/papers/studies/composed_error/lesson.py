"""The chapter's small example: five meters, of which the last reads too high."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from papers.arrays import Matrix, Vector
from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.slider import Frame, Panel, Slider, Trace

# What the notebook's function returns: the state, the corrected readings, and each round's numbers.
Result = tuple[Vector, Vector, Sequence[Mapping[str, Vector]]]
Method = Callable[[Matrix, Vector, Vector], Result]

TRUTH, SIGMA, THRESHOLD = 1.0, 0.01, 3.0
READINGS = np.array([1.0, 1.0, 1.0, 1.0, 1.05])
# Where the four good meters stand along the feeder, in km.
GOOD_PLACES = np.arange(4.0)
HIDDEN_SHARES = np.arange(20, 95, 5) / 100


def figure(H: Matrix, y: Vector, result: Result) -> Figure:
    """Draw what the notebook's function made of the readings ``y``."""
    x, corrected, rounds = result
    first, meters = rounds[0], np.arange(1, len(y) + 1)
    data = pd.DataFrame(
        {
            "meter": meters,
            "reading_pu": y,
            "first_fit_pu": y - first["r"],
            "cme_n": first["cme_n"],
            "corrected_pu": corrected,
            "final_fit_pu": H @ x,
        }
    )
    drawing, (left, right) = style.panels(1, 2, height=3.6)
    left.plot(meters, y, "o", color=style.BLACK, label="reading")
    left.plot(meters, data["first_fit_pu"], color=style.ORANGE, label="first fit")
    ring = {"color": style.BLUE, "fillstyle": "none", "markersize": 11}
    left.plot(meters, corrected, "o", label="after correction", **ring)
    left.plot(meters, data["final_fit_pu"], "--", color=style.BLUE, label="final fit")
    left.set(xlabel="meter", xticks=meters, ylabel="voltage (pu)", title="Readings and fits")
    right.bar(meters, np.abs(first["cme_n"]), color=style.PINK)
    right.axhline(THRESHOLD, color=style.GREY, linestyle=":", label=f"threshold of {THRESHOLD:g}")
    right.set(xlabel="meter", xticks=meters, ylabel="$|CME^N|$", title="The first test")
    style.legend_below(drawing)
    changes = [
        f"meter {meter} from {before:.3f} to {after:.3f} pu"
        for meter, before, after in zip(meters, y, corrected, strict=True)
        if before != after
    ]
    return Figure(
        "five_meters",
        drawing,
        data,
        "The function above on the five meters. Its first fit is not quite their mean, since "
        "percentage weights trust a larger reading less.",
        "Five readings with the first and the final fit, and a bar for each reading's normalized "
        "composed error.",
        shows=f"""The largest $|CME^N|$ is {np.abs(first["cme_n"]).max():.2f}. The function
        corrects {", ".join(changes) or "no reading"}, and the estimate goes from
        {data["first_fit_pu"].mean():.3f} to {data["final_fit_pu"].mean():.3f} pu.""",
    )


def feeder(hidden_share: float) -> Matrix:
    """Return H for a straight line, with the fifth meter where the fit hides this share.

    The share is that under percentage weights, for ``READINGS``.
    """
    # K / (1 - K) is the variance of what the other meters predict there, over the meter's own.
    predicted = hidden_share / (1 - hidden_share) * (READINGS[-1] / TRUTH) ** 2
    offset = np.sqrt((len(GOOD_PLACES) * predicted - 1) * GOOD_PLACES.var())
    places = np.r_[GOOD_PLACES, GOOD_PLACES.mean() + offset]
    return np.column_stack([np.ones(len(places)), places])


def _frame(hidden_share: float, H: Matrix, result: Result) -> Frame:
    _, corrected, (first, *_) = result
    places, fit = H[:, 1], READINGS - first["r"]
    order, names = np.argsort(places), ["residual", "CMEᴺ", "CNE"]
    sizes = np.array([first["r"][-1] / first["s"][-1], first["cme_n"][-1], first["cne"][-1]])
    span = [0, feeder(HIDDEN_SHARES[-1])[-1, 1]]
    traces = [
        Trace("truth", span, [TRUTH, TRUTH], "dashed", style.GREY),
        Trace("first fit", places[order], fit[order], "line", style.ORANGE),
        Trace("readings", places, READINGS, "points", style.BLACK),
        Trace("after correction", places, corrected, "rings", style.BLUE),
        Trace("fifth meter", names, sizes, "bars", style.PINK, panel=1),
        Trace("threshold for CMEᴺ", ["CMEᴺ"], [THRESHOLD], "rings", style.BLACK, panel=1),
    ]
    outcome = "is corrected" if corrected[-1] != READINGS[-1] else "passes unnoticed"
    text = f"The residual is {first['r'][-1]:.4f} pu and CMEᴺ is {sizes[1]:.2f}."
    return Frame(hidden_share, traces, f"{text} The error {outcome}.")


def slider(method: Method) -> Slider:
    """Move the faulty meter away from the others, and run ``method`` at each place."""
    sigma = np.full(len(READINGS), SIGMA)
    models = {share: feeder(share) for share in HIDDEN_SHARES.tolist()}
    results = {share: method(H, READINGS, sigma) for share, H in models.items()}
    caught = [share for share, (_, after, _) in results.items() if after[-1] != READINGS[-1]]
    first, last = (results[share][2][0] for share in (min(results), max(results)))
    reach = f"up to a hidden share of {max(caught):.2f}" if caught else "at no hidden share"
    start, end = (f"{each['cne'][-1]:.2f}" for each in (first, last))
    course = f"stays at {start}" if start == end else f"goes from {start} to {end}"
    return Slider(
        "hidden_share",
        "hidden share",
        [_frame(share, models[share], result) for share, result in results.items()],
        [
            Panel("distance along the line (km)", "voltage (pu)", y_range=(0.99, 1.06)),
            Panel("", "size (units of s)"),
        ],
        caption="One error, in a meter that stands ever farther from the four that check it.",
        alt="A line fitted to five readings tilts towards the faulty one as that moves away. "
        "Below, bars for its residual, its normalized composed error and its CNE.",
        shows=f"""From end to end, $CME^N$ goes from {first["cme_n"][-1]:.2f} to
        {last["cme_n"][-1]:.2f}, while the CNE {course}. The test catches the error {reach}.""",
        start=6,
        digits=5,
    )
