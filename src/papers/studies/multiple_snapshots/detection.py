"""How often the bad meters are found, by the text's definition and per meter."""

from collections.abc import Callable

import pandas as pd

from papers.lab import style
from papers.lab.claims import Claim, Correction, Evidence, all_of
from papers.lab.exhibits import Figure
from papers.lab.intervals import Decision, Interval, mean, mean_within, proportion
from papers.lab.run import Run
from papers.resources import data_file
from papers.studies.multiple_snapshots.scoring import FULL, SETUP, cases
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS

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
        "Detection under both definitions, with 95% bands. Rings mark the paper's numbers.",
        "Probability of detection against the number of snapshots, under two definitions.",
        shows=_finding(data[data["errors"] == GAUSSIAN]),
    )


def _finding(gaussian: pd.DataFrame) -> str:
    each, every = (gaussian[column].iloc[[0, -1]] for column in ("per_meter", "all_meters"))
    printed = published()["detection"].iloc[0]
    nearer_each = abs(each.iloc[0].value - printed) < abs(every.iloc[0].value - printed)
    return f"""With Gaussian errors, from one snapshot to {gaussian["L"].iloc[-1]}, the chance of
    finding each bad meter goes from {each.iloc[0].value:.3f} to {each.iloc[-1].value:.3f}, and that
    of finding all from {every.iloc[0].value:.3f} to {every.iloc[-1].value:.3f}. The paper's
    {printed:g} for one snapshot lies nearer to
    {"“each”, although its text says “all”" if nearer_each else "“all”, as its text says"}."""


def claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    lengths = run.settings.lengths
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
        published="the probability of detection rises with $L$",
        measured=least,
        quantity="gain in the probability of finding all bad meters, for the kind that gains less",
        rule=f"from $L = 1$ to {lengths[-1]}, even the lesser paired gain in detection is above 0",
        holds=least.above(0),
        depends_on=(*SETUP, "snapshots"),
    )
    return [_printed_values(trials), rising]


def _printed_values(trials: pd.DataFrame) -> Claim:
    def matches(share: Callable[[pd.DataFrame], Interval]) -> Evidence:
        gaps: list[Interval] = []
        answers: list[Decision] = []
        for kind, length, value in published().itertuples(index=False):
            rows = cases(trials, FULL, kind, length)
            if rows.empty:  # This run has no such L.
                answers.append(None)
                continue
            found = share(rows)
            gaps.append(Interval(found.value - value, found.low - value, found.high - value))
            answers.append(gaps[-1].within(-SHARE_MARGIN, SHARE_MARGIN))
        return Evidence(max(gaps, key=lambda gap: abs(gap.value)), all_of(answers))

    defined, each = matches(lambda rows: proportion(rows["all_found"])), matches(share_found)
    return Claim(
        id="detection-values",
        role="erratum",
        where="Section 4.1",
        statement="The four printed probabilities are those of finding all bad meters in a run",
        published="probabilities " + ", ".join(f"{p:g}" for p in published()["detection"]),
        measured=defined.measured,
        quantity="our probability minus the printed one, where they differ most",
        rule=f"each differs from ours by less than {SHARE_MARGIN:g} (the largest gap is shown)",
        holds=defined.holds,
        correction=Correction(
            reading="the definition says “each bad meter” where it says “all”",
            holds=each.holds,
            measured=each.measured,
        ),
        note="""Neither 0.8194 nor 0.9552 can be a share of 500 runs, the count given for Fig. 1.
        Our noise budget was chosen after seeing that it gives the first, so the second is the
        independent evidence""",
        depends_on=(*SETUP, "snapshots"),
    )
