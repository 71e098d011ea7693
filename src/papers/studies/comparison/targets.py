"""What this book says of its own estimator, ``robust``, and whether that holds."""

from collections.abc import Callable
from functools import partial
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
from papers.lab.run import Run
from papers.studies.comparison import standings
from papers.studies.comparison.contest import OURS, PLAIN, SETUP, THIN, contest, of
from papers.studies.comparison.settings import Settings

TRIALS, HELD_OUT_TRIALS = 200, 400
NEAR_ORACLE, MEAN_LIMIT, MOST_MISLEADING = 1.1, 1.5, 0.1
# Two rates of alarm count as the same within this much.
SAME_RATE = 0.1
GROSS = (
    *("clean", "random", "reversed", "agreeing"),
    *(name + THIN for name in ("random", "agreeing", "leverage")),
)


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Run ``robust`` on random errors, on every network and on the held-out one."""
    counts = dict.fromkeys(run.settings.networks, TRIALS) | {run.settings.held_out: HELD_OUT_TRIALS}
    parts = (contest(run, ["random"], count, [OURS, PLAIN], name) for name, count in counts.items())
    return pd.concat(parts, ignore_index=True)


def accuracy_table(confirmed: pd.DataFrame) -> Table:
    names = {"network": "Network", "trials": "Draws", "error_ratio": "Median", "mean_ratio": "Mean"}
    names |= {"worst_tenth_ratio": "Worst tenth", "found": "Share found"}
    data = summary(of(confirmed, "random", OURS))[list(names)].rename(columns=names)
    caption = f"Squared error of `{OURS}` over the oracle's, with rich metering and random errors."
    near = [row.Network for row in data.itertuples() if row.Median.below(NEAR_ORACLE)]
    shows = f"""The median is shown to be below {NEAR_ORACLE:g} on
        {standings.listed(near) if near else "no network"}."""
    return Table("robust_accuracy", data, caption, shows=shows)


def stealth_claim(draws: pd.DataFrame) -> Claim:
    def unseen(scenario: str) -> Evidence:
        rises = []
        for method in draws["method"].unique():
            spoilt, clean = (of(draws, k, method).set_index("trial") for k in (scenario, "clean"))
            rises.append(mean(spoilt["alarm"].fillna(0).sub(clean["alarm"].fillna(0)).dropna()))
        largest = max(rises, key=lambda rise: rise.high)
        return Evidence(largest, largest.below(SAME_RATE))

    return _claim(
        unseen("stealth"),
        Control.of("the errors are random", unseen("random")),
        id="stealth",
        role="main",
        statement="No method sees an attack of the form $h(x + c) - h(x)$",
        published="no more alarms than on clean data",
        quantity="largest rise in a method's share of draws with an alarm",
        rule=f"on the same noise, no method's rate of alarms rises by {SAME_RATE:g} or more",
    )


def accuracy_claims(run: Run[Settings], confirmed: pd.DataFrame) -> list[Claim]:
    settings = run.settings
    setting = f"With rich metering and {100 * settings.rho:g}% gross errors"
    seen, unseen = (confirmed["network"].isin(k) for k in (settings.networks, [settings.held_out]))

    def near(
        rows: pd.DataFrame, ratio: Callable[..., Interval], limit: float, **texts: Any
    ) -> Claim:
        def judged(method: str) -> Evidence:
            own = of(rows, "random", method)
            # Each network's errors count in units of its oracle's.
            unit = own.groupby("network")["oracle"].transform("mean")
            found = ratio(own["error"] / unit, own["oracle"] / unit)
            return Evidence(found, found.below(limit))

        words = {"published": f"a ratio below {limit:g}", "rule": f"the ratio is below {limit:g}"}
        return _claim(judged(OURS), _with_plain(judged), **words, **texts)

    return [
        near(
            confirmed[seen],
            ratio_of_medians,
            NEAR_ORACLE,
            id="robust-median",
            role="main",
            headline=True,
            statement=f"{setting}, the default method `{OURS}` has the median error of an oracle",
            quantity="median squared error over the oracle's, without the held-out network",
        ),
        near(
            confirmed[unseen],
            ratio_of_medians,
            NEAR_ORACLE,
            id="robust-held-out",
            statement=f"`{OURS}` matches the oracle on {settings.held_out} too, which is held out",
            quantity="median squared error over the oracle's, on the held-out network",
        ),
        near(
            confirmed,
            ratio_of_means,
            MEAN_LIMIT,
            id="robust-mean",
            statement=f"{setting}, the mean error of `{OURS}` stays near the oracle's",
            quantity="mean squared error over the oracle's, on all networks",
        ),
    ]


def contest_claims(draws: pd.DataFrame) -> list[Claim]:
    near_best = partial(_near_the_best, draws[draws["scenario"].isin(GROSS)])
    limit, network = f"{standings.NEAR:g}", draws["network"].iloc[0]
    return [
        _claim(
            near_best(OURS),
            _with_plain(near_best),
            id="robust-near-best",
            role="main",
            statement=f"On the gross errors that it was designed for, `{OURS}` is never much worse "
            "than another method",
            published=f"every ratio below {limit}",
            quantity="its error over another's, in the worst case",
            rule=f"in {', '.join(f'*{name}*' for name in GROSS)}, its paired ratio to every other "
            f"method is below {limit}",
        ),
        _claim(
            _behind_mixed(draws, "heavy-tailed"),
            Control.of("the errors are gross and random", _behind_mixed(draws, "random")),
            id="robust-heavy-tails",
            role="main",
            headline=True,
            statement=f"Under heavy-tailed noise, `{OURS}` is less accurate than the mixed norm",
            published="a ratio above 1",
            quantity="its error over that of `mixed`",
            rule="the paired ratio is above 1",
        ),
        _claim(
            _under_more_noise(draws, OURS),
            Control.of("`lnr` takes its place", _under_more_noise(draws, "lnr")),
            id="robust-noise",
            statement=f"With twice the stated noise, `{OURS}` stays near the oracle",
            published=f"a ratio below {limit}",
            quantity="its error over the oracle's",
            rule=f"the paired ratio is below {limit}",
        ),
        _claim(
            _candid(draws, "agreeing" + THIN),
            Control.of("the attack is stealthy", _candid(draws, "stealth")),
            id="robust-candid",
            statement=f"On {network} with thin metering and errors that agree, `{OURS}` seldom "
            "misleads",
            note="This does not carry over to every network: see the manual's benchmarks",
            published=f"a share below {MOST_MISLEADING:g}",
            quantity="share of answers that pass their test, and are further off than they admit",
            rule=f"that share is below {MOST_MISLEADING:g}",
        ),
    ]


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
    setup = (*SETUP, "held_out")
    return Claim(where="This book", depends_on=setup, control=control, **found._asdict(), **texts)
