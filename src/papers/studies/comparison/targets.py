"""What this book says of its own estimator, ``robust``, and whether that holds."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from papers.contest.comparison import summary
from papers.lab.claims import Claim, Control, Evidence, all_of
from papers.lab.exhibits import Table
from papers.lab.intervals import (
    Interval,
    mean,
    paired_ratio,
    proportion,
    ratio_of_means,
    ratio_of_medians,
)
from papers.lab.markdown import literal
from papers.lab.run import Run
from papers.studies.comparison import standings
from papers.studies.comparison.contest import OURS, PLAIN, SETUP, THIN, of, play, together
from papers.studies.comparison.settings import Settings
from papers.studies.networks import title
from papers.studies.wording import joined

TRIALS = 200
NEAR_ORACLE, MEAN_LIMIT, MOST_MISLEADING = 1.1, 1.5, 0.1
# Two rates of alarm count as the same within this much.
SAME_RATE = 0.1
HELD_OUT = "the held-out one"


def on_networks(run: Run[Settings]) -> pd.DataFrame:
    """Run ``robust`` on random errors, on every network."""
    sources = run.settings.networks
    names, parts = [Path(source).name for source in sources], []
    for place, (source, name) in enumerate(zip(sources, names, strict=True)):
        label = f"{name} ({place + 1})" if names.count(name) > 1 else name
        parts.append(play(run, "random", TRIALS, [OURS, PLAIN], source).assign(network=label))
    return together(*parts)


def on_held_out(run: Run[Settings]) -> pd.DataFrame:
    return play(run, "random", Settings.most_trials, [OURS, PLAIN], run.settings.held_out)


def on_all(settings: Settings, seen: pd.DataFrame, held_out: pd.DataFrame) -> pd.DataFrame:
    """Count a network once if it is among both, and keep two files of one name apart."""
    if settings.held_out in settings.networks:
        return seen
    name = held_out["network"]
    return together(seen, held_out.assign(network=name.mask(name.isin(seen["network"]), HELD_OUT)))


def accuracy_table(confirmed: pd.DataFrame) -> Table:
    names = {"network": "Network", "trials": "Draws", "error_ratio": "Median", "mean_ratio": "Mean"}
    names |= {"worst_tenth_ratio": "Worst tenth", "found": "Share found"}
    data = summary(of(confirmed, "random", OURS))[list(names)].rename(columns=names)
    caption = f"Squared error of `{OURS}` over the oracle's, with rich metering and random errors."
    near = [literal(row.Network) for row in data.itertuples() if row.Median.below(NEAR_ORACLE)]
    shows = f"""The median is shown to be below {NEAR_ORACLE:g} on
        {joined(near) if near else "no network"}."""
    return Table("robust_accuracy", data, caption, shows=shows)


def stealth_claim(clean: pd.DataFrame, stealth: pd.DataFrame, random: pd.DataFrame) -> Claim:
    def alarms(draws: pd.DataFrame, method: str) -> pd.Series:
        return draws[draws["method"] == method].set_index("trial")["alarm"].fillna(0)

    def unseen(draws: pd.DataFrame) -> Evidence:
        methods = clean["method"].unique()
        rises = [mean((alarms(draws, m) - alarms(clean, m)).dropna()) for m in methods]
        largest = max(rises, key=lambda rise: rise.high)
        return Evidence(largest, largest.below(SAME_RATE))

    return _claim(
        unseen(stealth),
        Control.of("the errors are random", unseen(random)),
        id="stealth",
        role="main",
        statement="No method sees an attack of the form $h(x + c) - h(x)$",
        published="no more alarms than on clean data",
        quantity="largest rise in a method's share of draws with an alarm",
        rule=f"on the same noise, no method's rate of alarms rises by {SAME_RATE:g} or more",
    )


def median_claim(settings: Settings, seen: pd.DataFrame) -> Claim:
    return _near_the_oracle(
        seen,
        ratio_of_medians,
        NEAR_ORACLE,
        id="robust-median",
        role="main",
        headline=True,
        statement=f"{_setting(settings)}, the default method `{OURS}` has the median error of an "
        "oracle",
        quantity="median squared error over the oracle's, pooled over `networks`",
    )


def held_out_claim(settings: Settings, held_out: pd.DataFrame) -> Claim:
    # Of another network, we cannot know that it had no part in the design.
    which = "" if settings.changed("held_out") else " too, which is held out"
    return _near_the_oracle(
        held_out,
        ratio_of_medians,
        NEAR_ORACLE,
        depends_on=(*SETUP, "held_out"),
        id="robust-held-out",
        statement=f"`{OURS}` matches the oracle on {title(settings.held_out)}{which}",
        quantity="median squared error over the oracle's, on that network",
    )


def mean_claim(settings: Settings, confirmed: pd.DataFrame) -> Claim:
    return _near_the_oracle(
        confirmed,
        ratio_of_means,
        MEAN_LIMIT,
        depends_on=(*SETUP, "held_out"),
        id="robust-mean",
        statement=f"{_setting(settings)}, the mean error of `{OURS}` stays near the oracle's",
        quantity="mean squared error over the oracle's, on all networks",
    )


def near_best_claim(*gross: pd.DataFrame) -> Claim:
    draws, limit = together(*gross), f"{standings.NEAR:g}"
    near_best = partial(_near_the_best, draws)
    played = ", ".join(f"*{name}*" for name in draws["scenario"].unique())
    return _claim(
        near_best(OURS),
        _with_plain(near_best),
        id="robust-near-best",
        role="main",
        statement=f"On the gross errors that it was designed for, `{OURS}` is never much worse "
        "than another method",
        published=f"every ratio below {limit}",
        quantity="its error over another's, in the worst case",
        rule=f"in {played}, its paired ratio to every other method is below {limit}",
    )


def heavy_tails_claim(tails: pd.DataFrame, random: pd.DataFrame) -> Claim:
    return _claim(
        _behind_mixed(tails, "heavy-tailed"),
        Control.of("the errors are gross and random", _behind_mixed(random, "random")),
        id="robust-heavy-tails",
        role="main",
        headline=True,
        statement=f"Under heavy-tailed noise, `{OURS}` is less accurate than the mixed norm",
        published="a ratio above 1",
        quantity="its error over that of `mixed`",
        rule="the paired ratio is above 1",
    )


def noise_claim(noisier: pd.DataFrame) -> Claim:
    return _claim(
        _under_more_noise(noisier, OURS),
        Control.of("`lnr` takes its place", _under_more_noise(noisier, "lnr")),
        id="robust-noise",
        statement=f"With twice the stated noise, `{OURS}` stays near the oracle",
        published=f"a ratio below {standings.NEAR:g}",
        quantity="its error over the oracle's",
        rule=f"the paired ratio is below {standings.NEAR:g}",
    )


def candid_claim(settings: Settings, agreeing: pd.DataFrame, stealth: pd.DataFrame) -> Claim:
    return _claim(
        _candid(agreeing, "agreeing" + THIN),
        Control.of("the attack is stealthy", _candid(stealth, "stealth")),
        id="robust-candid",
        statement=f"On {title(settings.networks[0])} with thin metering and errors that agree, "
        f"`{OURS}` seldom misleads",
        note="The answer differs from one network to the next: see the manual's benchmarks",
        published=f"a share below {MOST_MISLEADING:g}",
        quantity="share of answers that pass their test, and are further off than they admit",
        rule=f"that share is below {MOST_MISLEADING:g}",
    )


def _setting(settings: Settings) -> str:
    return f"With rich metering and {100 * settings.rho:g}% gross errors"


def _near_the_oracle(
    draws: pd.DataFrame, ratio: Callable[..., Interval], limit: float, **texts: Any
) -> Claim:
    def judged(method: str) -> Evidence:
        own = of(draws, "random", method)
        # Each network's errors count in units of its oracle's.
        unit = own.groupby("network")["oracle"].transform("mean")
        found = ratio(own["error"] / unit, own["oracle"] / unit)
        return Evidence(found, found.below(limit))

    words = {"published": f"a ratio below {limit:g}", "rule": f"the ratio is below {limit:g}"}
    return _claim(judged(OURS), _with_plain(judged), **words, **texts)


def _near_the_best(draws: pd.DataFrame, method: str) -> Evidence:
    scenarios = standings.by_scenario(draws)
    every = [r for _, errors in scenarios for r in standings.ratios(errors, method).values()]
    worst = max(every, key=lambda ratio: ratio.high)
    return Evidence(worst, all_of(ratio.below(standings.NEAR) for ratio in every))


def _behind_mixed(draws: pd.DataFrame, scenario: str) -> Evidence:
    ratio = paired_ratio(*(of(draws, scenario, m)["error"].to_numpy() for m in (OURS, "mixed")))
    return Evidence(ratio, ratio.above(1))


def _under_more_noise(draws: pd.DataFrame, method: str) -> Evidence:
    rows = of(draws, "noise-x2", method)
    ratio = paired_ratio(rows["error"], rows["oracle"])
    return Evidence(ratio, ratio.below(standings.NEAR))


def _candid(draws: pd.DataFrame, scenario: str) -> Evidence:
    share = proportion(of(draws, scenario, OURS)["misleading"].fillna(0))
    return Evidence(share, share.below(MOST_MISLEADING))


def _with_plain(rule: Callable[[str], Evidence]) -> Control:
    return Control.of(f"`{PLAIN}` takes its place", rule(PLAIN))


def _claim(found: Evidence, control: Control, **texts: Any) -> Claim:
    texts = {"depends_on": SETUP} | texts
    return Claim(where="This book", control=control, **found._asdict(), **texts)
