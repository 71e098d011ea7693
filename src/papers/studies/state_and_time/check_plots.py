"""The figure and the tables of the book's own side experiments."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from papers.lab import style
from papers.lab.claims import all_of
from papers.lab.doing_nothing import DoingNothing
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval, median, proportion, summarise
from papers.studies import plotting
from papers.studies.state_and_time import checks
from papers.studies.state_and_time.checks import EQUAL, FIXED, FLOOR, MIXED, RANDOM
from papers.studies.state_and_time.results import (
    AO,
    FAILED_ERROR,
    PROJECTION,
    ZERO,
    against_bound,
    gossip_exponent,
    gossip_label,
    plural,
)
from papers.studies.state_and_time.scenes import MOST_ITERATIONS
from papers.studies.state_and_time.settings import Settings
from papers.studies.state_and_time.theory import Ranks


def rank_table(ranks: Ranks) -> Table:
    counts, total = ranks.counts, len(ranks.ranks)
    needed, shown = 2 * counts.unknowns, sorted({*range(1, min(total, 5) + 1), total})
    data = {
        "Offsets that differ": shown,
        "Rank of (13)": [ranks.ranks[count] for count in shown],
        "Upper bound": [min(needed, counts.unknowns + count * ranks.readings) for count in shown],
        "Proposition 1 asks for": needed,
        "A signal with two explanations": [ranks.ambiguous[count] for count in shown],
    }
    caption = f"""The rank test on a Gaussian system with {counts.by_rows} rows per bin, which
        {"meets" if counts.meets_corollary else "does not meet"} eq. (20)."""
    shows = f"""With one differing offset the rank is {ranks.ranks[1]}, where the proposition asks
        for {needed}. For a random signal, the Fisher test on the same system {ranks.fisher}."""
    return Table("rank_counterexample", pd.DataFrame(data), caption, shows=shows)


def recovery_table(trials: pd.DataFrame) -> Table:
    headings = {"counted": "Meets (19)", "informed": "Passes the Fisher test"}
    headings |= {"recovered": "Recovered exactly"}
    data = summarise(trials, ["n"], **{new: (old, proportion) for old, new in headings.items()})
    caption = """Share of noiseless periodic problems that pass each test, by the number of states.
        The recovery is by variable projection."""
    fisher, count = ((trials[t] == trials["recovered"]).sum() for t in ("informed", "counted"))
    shows = f"""The Fisher test foretells the outcome of {fisher} of the {len(trials)} problems,
        and the count that of {count}."""
    return Table("noiseless_recovery", data, caption, shows=shows)


def choices_table(trials: pd.DataFrame, length: int) -> Table:
    def whole(sample: ArrayLike) -> Interval:
        return replace(median(sample), value=int(median(sample).value))

    # A failed run wanders, and its last digits differ from one machine to the next.
    failed = trials["state_error"] > FAILED_ERROR
    capped = trials.rename(columns={"method": "Variant"}).assign(
        state_error=trials["state_error"].clip(upper=FAILED_ERROR),
        iterations=trials["iterations"].mask(failed, MOST_ITERATIONS),
        failed=failed,
    )
    columns = {"Median state error": ("state_error", median)}
    columns |= {"Median iterations": ("iterations", whole), "Share failed": ("failed", proportion)}
    data = summarise(capped, ["Variant"], **columns)
    counts, shares = (data.set_index("Variant")[name] for name in list(columns)[1:])
    data["Median iterations"] = [each.value for each in counts]
    caption = f"""AO at $L = {length}$ with one detail changed, on the same
        {plural(trials["trial"].nunique(), "problem")}. A fit has failed if its error exceeds
        {FAILED_ERROR}, and then counts as that error and {MOST_ITERATIONS} iterations."""
    shows = f"""The median fit takes {counts[checks.USED]:d} iterations, {counts[checks.HALF]:d}
        with half the step and {counts[checks.DOUBLE]:d} with twice the step. The share of failed
        fits is {shares[checks.USED].short} with our ridge, and {shares[checks.NO_RIDGE].short} with
        a pseudo-inverse."""
    return Table("choices", data, caption, shows=shows)


def rates_figure(trials: pd.DataFrame) -> Figure:
    # In decades, since a floor can be smaller than the digits that the book prints.
    drawn = trials[trials["curve"] != checks.FROZEN]
    logs = drawn.assign(error=np.log10(drawn["error"]), log10_power=np.log10(drawn["level"]))
    point = ["curve", "log10_power"]
    data = summarise(logs, point, log10_error=("error", lambda e: median(pd.Series(e).dropna())))
    # Answering 0 has a relative error of 1, and the state's mean square is 1.
    zero = DoingNothing(ZERO, 0.0)
    data["log10_doing_nothing"] = zero.error
    points = logs.groupby(point, sort=False)["error"]
    data["worse_than_nothing"] = points.agg(zero.share_worse).to_numpy()
    drawing, (left, right) = style.panels(1, 2, height=4.0)
    colours = {FIXED: style.GREEN, RANDOM: style.ORANGE, FLOOR: style.INDIGO}
    looks = {curve: {"color": colour, "marker": "p"} for curve, colour in colours.items()}
    for axes, curves, exponent, title, label in (
        (left, [FIXED, RANDOM], 1, "Proposition 2", "relative error, worst node"),
        (right, [FLOOR], 0.5, "Theorem 1", "squared distance"),
    ):
        mine = data[data["curve"].isin(curves)]
        x, top = mine["log10_power"].unique(), mine["log10_error"].iloc[0].value
        words = {"xlabel": r"$\log_{10} \lambda^\ell$ (more rounds $\to$)", "title": title}
        plotting.curves(axes, mine, "log10_power", "log10_error", looks, by="curve", **words)
        rate = top + 0.5 + exponent * (x - x[0])
        axes.plot(x, rate, "--", color=style.BLACK, label="the paper's rate")
        axes.set(ylabel=rf"$\log_{{10}}$ {label}", xticks=x)
        zero.draw(axes)
        axes.invert_xaxis()
    style.legend_below(drawing, 3)
    exact = """A problem gives no rate if one round of gossip is exact, or if the readings do not
        determine its answer."""
    caption = f"""Left: how far one gossiped state update lies from the centralised one. Right: how
        far G-AO settles from the minimum. Medians over
        {plural(trials["trial"].nunique(), "random graph")}, with 95% bands; only the slopes of the
        dashed lines have meaning.
        {exact if logs["error"].isna().any() else zero.remark(logs["error"])}"""
    alt = "Gossip errors against the second eigenvalue to the power of the rounds, on log axes."
    fixed, random, floor = (gossip_exponent(trials, curve).short for curve in colours)
    shows = rf"""The update's error goes as $\lambda^\ell$ to the power {fixed} with fixed weights
        and {random} with random pairs, where the paper has 1. For the squared distance the power is
        {floor}, where the paper guarantees 1/2."""
    return Figure("gossip_rates", drawing, data, caption, alt, shows=shows)


def mixed_rates_table(trials: pd.DataFrame, s: Settings) -> Table:
    data = pd.DataFrame(
        {
            "Rates": rates,
            "Method": method,
            "State error / bound": against_bound(trials, rates, method),
            "Offset error / bound": against_bound(trials, rates, method, "offset_error"),
            "Median iterations": int(group["iterations"].median()),
            "Failed": int((group["state_error"] > FAILED_ERROR).sum()),
        }
        for (rates, method), group in trials.groupby(["rates", "method"], sort=False)
    )
    blind = "Where the readings do not determine the answer, there is no bound."
    caption = f"""Mean errors over the Cramér-Rao bounds on
        {plural(trials["trial"].nunique(), "periodic signal")}. The mixed sensors have the factors
        {", ".join(map(str, s.mixed_factors))}.
        {blind * bool(np.isinf(trials.filter(like="least_")).any(axis=None))}"""
    equal, mixed = (against_bound(trials, rates, PROJECTION) for rates in (EQUAL, MIXED))
    morals = {True: ", so no unbiased method can do much better", False: ", which leaves some room"}
    reached = all_of([equal.below(1.1), mixed.below(1.1)])
    ours, best = (against_bound(trials, EQUAL, m, "offset_error").short for m in (AO, PROJECTION))
    shows = f"""Variable projection's state error is {equal.short} times the bound at equal rates
        and {mixed.short} times at mixed rates{"" if reached is None else morals[reached]}. At equal
        rates its offset error is {best} times the bound, and AO's {ours} times."""
    return Table("mixed_rates", data, caption, shows=shows)


def two_algorithms_table(trials: pd.DataFrame) -> Table:
    columns = {"State error": "state_error", "Iterations": "iterations", "Messages": "messages"}
    data = summarise(trials, ["method"], **{new: (old, median) for new, old in columns.items()})
    caption = f"""Algorithms 1 and 2 on the same
        {plural(trials["trial"].nunique(), "linear problem")} of {checks.SWEEP_CYCLES} samples a
        sensor: medians, with {checks.SWEEP_LIMIT} iterations for a fit that does not settle. A
        message of G-AO covers the whole frame, and one of GGN-AO a single instant."""
    counts = data.set_index("method")["Iterations"]
    shows = " ".join(
        f"""With {plural(r, "round")}, GGN-AO's median is {counts[gossip_label(r, "GGN-AO")].short}
        iterations and G-AO's {counts[gossip_label(r)].short}."""
        for r in trials["rounds"].unique()[1:]
    )
    return Table("two_algorithms", data.rename(columns={"method": "Method"}), caption, shows=shows)
