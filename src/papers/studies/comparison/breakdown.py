"""More and more random gross errors."""

import pandas as pd

from papers.contest.comparison import summary
from papers.contest.figure import RATIOS
from papers.lab import doing_nothing, style
from papers.lab.exhibits import Figure
from papers.lab.markdown import literal
from papers.lab.run import Run
from papers.studies.comparison.contest import draw_counts, play, together
from papers.studies.comparison.settings import Settings
from papers.studies.wording import joined

TRIALS = 30
# A method has left the oracle when its error is this many times as large.
LOST = 2
NOTE = {"va": "top", "fontsize": 9, "color": "#595959"}


def experiment(run: Run[Settings]) -> pd.DataFrame:
    rates = sorted(run.settings.rates)
    parts = (play(run, "random", TRIALS, share=r).assign(scenario=f"{100 * r:g}") for r in rates)
    return together(*parts)


def figure(sweep: pd.DataFrame) -> Figure:
    data = summary(sweep)
    data.insert(0, "percent_bad", data["scenario"].astype(float))
    data = data[["percent_bad", "method", *RATIOS, "doing_nothing", "worse_than_nothing"]]
    drawing, panels = style.panels(1, len(RATIOS), height=4.2, sharey=True)
    for axes, (column, title) in zip(panels, RATIOS.items(), strict=True):
        for method, part in data.groupby("method", sort=False):
            style.curve(axes, part, "percent_bad", column, label=method, **style.look(method))
        # So many bands overlap that at full strength they would hide the curves.
        for band in axes.collections:
            band.set_alpha(0.08)
        axes.set(title=title, xlabel="bad readings (%)", yscale="log")
    flat = float(f"{data['doing_nothing'].min():.2g}")
    panels[0].text(0.03, 0.99, f"↑ flat start: {flat:,.10g}", transform=panels[0].transAxes, **NOTE)
    panels[0].set_ylabel("squared voltage error over the oracle's")
    style.ratio_ticks(panels[0].yaxis)
    style.legend_below(drawing, 5)
    cut = "A share is cut to what the state can spare." * bool(data["percent_bad"].max() > 50)
    return Figure(
        "breakdown",
        drawing,
        data,
        f"""Random gross errors with rich metering, on {literal(sweep["network"].iloc[0])}. Bands
        are 95% intervals, from {draw_counts(sweep)}. {cut}
        {doing_nothing.remark("the flat start", sweep["error"] > sweep["flat_start"], "noted")}""",
        "Squared error of each method against the share of bad readings.",
        shows=_at_the_end(data),
    )


def _at_the_end(data: pd.DataFrame) -> str:
    most = data["percent_bad"].max()
    medians = data[data["percent_bad"] == most].set_index("method")["error_ratio"]
    sides = {
        side: [f"`{method}`" for method, ratio in medians.items() if ratio.below(LOST) is below]
        for side, below in (("below", True), ("above", False))
    }
    said = [f"{side} {LOST} for {joined(names)}" for side, names in sides.items() if names]
    if not said:
        return f"At {most:g}% bad readings, the draws do not place any median."
    return f"At {most:g}% bad readings, the median is shown to be {', and '.join(said)}."
