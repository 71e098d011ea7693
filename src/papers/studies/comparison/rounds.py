"""The figures and tables of the scenarios, drawn as ``papers.compare`` draws a user's."""

from typing import Any

import pandas as pd

from papers.contest.comparison import KEYS, summary
from papers.contest.figure import RATES, RATIOS, rates_figure, ratios_figure
from papers.lab import doing_nothing, undecided
from papers.lab.exhibits import Figure, Table, flattened
from papers.lab.intervals import proportion
from papers.lab.markdown import literal
from papers.studies.comparison import standings
from papers.studies.comparison.contest import OURS, PLAIN, ROUNDS, UNSEEN, draw_counts, of, unplayed
from papers.studies.wording import joined

NO_PART = "°"


def figure(name: str, draws: pd.DataFrame, subject: str) -> Figure:
    columns = [*KEYS, "trials", *RATIOS, "doing_nothing", "worse_than_nothing", "failed"]
    data = summary(draws)[columns]
    marked = data["scenario"] + data["scenario"].isin(UNSEEN).map({True: NO_PART, False: ""})
    drawing = ratios_figure(flattened(data).assign(network="", scenario=marked))
    legend = f"had no part in the making of this book's own method, `{OURS}`"
    unseen = f"Scenarios marked {NO_PART} {legend}." if data["scenario"].isin(UNSEEN).any() else ""
    worse = draws["error"] > draws["flat_start"]
    remark = doing_nothing.remark("the flat start", worse, "dotted, or given in grey")
    return Figure(
        name,
        drawing,
        data,
        f"""{subject} on {joined([literal(each) for each in draws["network"].unique()])}.
        {unplayed(draws, ROUNDS[name])} Each method's error is a multiple of that of an oracle which
        knows what is wrong, so 1 is ideal. Bars are 95% intervals, from {draw_counts(draws)}.
        {unseen} {remark}""",
        "Each method's median, mean and worst tenth of the squared error, in each scenario.",
        shows=standings.in_words(draws, OURS),
    )


def detection_figure(draws: pd.DataFrame, scenarios: list[str]) -> Figure:
    rows = draws[draws["scenario"].isin(scenarios) & (draws["method"] != PLAIN)]
    data = summary(rows)[[*KEYS, *RATES]]
    faint = data[data["scenario"] == "faint"].set_index("method")["found"]
    least = min(faint.index.drop(OURS), key=lambda method: round(faint[method].value, 6))
    noisy = data[data["scenario"] == "noise-x2"].set_index("method")["false_alarms"]
    others = min(each.low for each in noisy.drop(OURS))
    shows = f"""Of the faint errors, `{OURS}` finds a share of {faint[OURS]}, and `{least}`
        {faint[least]}."""
    if noisy[OURS].below(others):
        shows += f""" With twice the stated noise, every other method accuses at least {others:.0%}
            of the good readings, and `{OURS}` {noisy[OURS].value:.1%}."""
    return Figure(
        "detection",
        rates_figure(flattened(data)),
        data,
        f"""What the methods flag, on the same draws. A bad reading counts if it is off by more than
        3σ. `{PLAIN}` flags nothing and is left out. {unplayed(draws, scenarios)}""",
        "The shares of bad and of good readings that each method flags, in each scenario.",
        shows=shows,
    )


def failure_table(draws: pd.DataFrame) -> Table:
    def alarms(scenario: str, method: str) -> object:
        return proportion(of(draws, scenario, method)["alarm"].fillna(0))

    data = pd.DataFrame(
        {
            "Method": method,
            "Failures": f"{rows['failed'].sum()} of {len(rows):,}",
            "Alarm on clean readings": alarms("clean", method),
            "Alarm under stealth": alarms("stealth", method),
        }
        for method, rows in draws.groupby("method", sort=False)
    )
    failed = [f"`{method}`" for method in draws.loc[draws["failed"], "method"].unique()]
    return Table(
        "failures",
        data,
        """Failures in all the draws above, and the share of draws in which a method flags a reading
        or fails its chi-square test.""",
        shows=f"Only {joined(failed)} ever failed." if failed else "No method failed.",
    )


def standing_table(draws: pd.DataFrame) -> Table:
    rows: list[dict[str, Any]] = [
        {
            "Scenario": each.scenario + NO_PART * (each.scenario in UNSEEN),
            "Draws": len(own),
            "Strongest rival": each.rival if each.ratio.is_finite else undecided.WORDS,
            "Error over the rival's": each.ratio,
            "Standing": each.standing,
            "Misleads": proportion(own["misleading"].fillna(0)),
        }
        for each in standings.duels(draws, OURS)
        for own in [of(draws, each.scenario, OURS)]
    ]
    often = [f"*{row['Scenario']}*" for row in rows if row["Misleads"].above(0.1)]
    return Table(
        "standings",
        pd.DataFrame(rows),
        f"""`{OURS}` against the strongest other method. *Ahead* and *behind* mean that the interval
        excludes 1, and *level* that it lies below {standings.NEAR:g}. An answer misleads if it
        passes its chi-square test, and yet some voltage lies further off than its stated deviation
        allows.""",
        shows=f"It misleads in more than a tenth of the draws of {joined(often)}."
        if often
        else "No scenario is shown to mislead it in more than a tenth of the draws.",
    )
