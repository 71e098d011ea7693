"""How often the bad meters are found, by the text's definition and per meter."""

import pandas as pd

from papers.lab import style
from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Figure
from papers.lab.intervals import Interval, exact, mean, mean_within, proportion
from papers.lab.run import Run
from papers.resources import data_file
from papers.studies.multiple_snapshots.scoring import FULL, SETUP, cases
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import KINDS

# About twice the standard error of a share near 0.8 in the paper's 500 runs.
SHARE_MARGIN = 0.03


def published() -> pd.DataFrame:
    return pd.read_csv(data_file("multiple_snapshots_detection.csv"), comment="#")


def share_found(rows: pd.DataFrame) -> Interval:
    """Return the share of bad meters that were removed."""
    return mean_within(rows["found"], 0, 1)


def figure(run: Run[Settings], trials: pd.DataFrame) -> Figure:
    data = pd.DataFrame(
        {
            "errors": kind,
            "L": L,
            "per_meter": share_found(rows),
            "all_meters": proportion(rows["all_found"]),
            "false_alarms": mean(rows["false_alarms"]),
        }
        for kind in KINDS
        for L in run.settings.lengths
        for rows in [cases(trials, FULL, kind, L)]
    )
    drawing, panels = style.panels(1, 2, sharey=True)
    for axes, kind in zip(panels, KINDS, strict=True):
        part, look = data[data["errors"] == kind], style.look("row-sparse")
        style.curve(axes, part, "L", "all_meters", label="all bad meters at once", **look)
        dashed = {"linestyle": "--", "markerfacecolor": "white"}
        style.curve(axes, part, "L", "per_meter", label="each bad meter", **look, **dashed)
        printed = published().set_index("errors").loc[kind]
        ring = {"s": 130, "facecolors": "none", "edgecolors": style.BLACK, "zorder": 3}
        axes.scatter(printed["snapshots"], printed["detection"], label="printed", **ring)
        axes.set(title=f"{kind[0].upper()}{kind[1:]}", xlabel="snapshots $L$", ylim=(0, 1.06))
        axes.set_xticks(run.settings.lengths)
    panels[0].set_ylabel("probability of detection")
    style.legend_below(drawing)
    return Figure(
        "detection",
        drawing,
        data,
        "Detection under both definitions, with 95% bands. Rings mark the numbers in the text.",
        "Probability of detection against the number of snapshots, under two definitions.",
    )


def claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    lengths = run.settings.lengths
    printed = [
        _printed(cases(trials, FULL, kind, length), kind, length, value)
        for kind, length, value in published().itertuples(index=False)
    ]
    gains = [
        mean(
            cases(trials, FULL, kind, lengths[-1])["all_found"].to_numpy(float)
            - cases(trials, FULL, kind)["all_found"].to_numpy(float)
        )
        for kind in KINDS
    ]
    least = min(gains, key=lambda gain: gain.low)
    rising = Claim(
        id="detection-rises",
        where="Section 4.1",
        statement="For both kinds of error, more snapshots locate the errors better",
        published="rises with $L$",
        measured=least,
        rule=f"from $L = 1$ to {lengths[-1]}, even the lesser paired gain in detection is above 0",
        holds=least.above(0),
        depends_on=(*SETUP, "snapshots"),
    )
    return [*printed, rising]


def _printed(rows: pd.DataFrame, kind: str, length: int, value: float) -> Claim:
    measured, holds, correction = exact(float("nan")), None, None
    if len(rows):
        measured, each = proportion(rows["all_found"]), share_found(rows)
        band = value - SHARE_MARGIN, value + SHARE_MARGIN
        holds = measured.value == 1 if value == 1 else measured.within(*band)
        correction = Correction(
            reading=f"count each bad meter on its own, and allow {SHARE_MARGIN:g}",
            holds=each.within(*band),
            measured=each,
        )
    return Claim(
        id=f"detection-{kind.split()[-1].lower()}-{length}",
        where="Section 4.1",
        statement=f"With {kind} errors and $L = {length}$, all bad meters are found with "
        f"probability {value:g}",
        published=f"{value:g}",
        measured=measured,
        rule="no run misses a meter"
        if value == 1
        else f"within {SHARE_MARGIN:g} of the printed value",
        holds=holds,
        correction=correction,
        note="" if len(rows) else "This run has no such $L$",
        depends_on=SETUP,
    )
