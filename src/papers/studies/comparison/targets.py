"""What this book asks of its own estimator, ``robust``, and whether it delivers."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.estimators.residuals import analyse
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import Interval, median, proportion, ratio_of_medians
from papers.lab.run import Run
from papers.studies.comparison.contest import (
    SETUP,
    Outcome,
    Row,
    contest_grids,
    draws,
    mean_ratio,
    median_ratio,
    score,
    solve,
    trial_count,
)
from papers.studies.comparison.scenarios import ContestGrid, Draw
from papers.studies.comparison.settings import Settings

# On one snapshot, row-sparse is a plain Huber fit with a refit.
OURS, HUBER, PLAIN = "robust", "row-sparse", "wls"
TRIALS_TIMES_BUSES, LEAST_TRIALS = 2800, 24
NEAR_ORACLE, MEAN_LIMIT, NEAR_BEST, LEAST_COVERAGE = 1.1, 1.5, 1.2, 0.9
# An estimate misleads if some state is off by more than this many of its standard deviations.
MISLEADING_SIGMAS = 4.5


def trial(metered: Sequence[ContestGrid], rho: float, rng: Generator) -> list[Row]:
    key, rows = int(rng.integers(2**63)), []
    for grid in metered:
        for labels, data in draws(grid, [("random", rho)], key):
            outcome = solve(OURS, grid, data)
            scores = score(grid, data, outcome, labels["oracle"]) | _coverage(grid, data, outcome)
            if grid.metering == "rich":
                huber = solve(HUBER, grid, data)
                scores["huber"] = score(grid, data, huber, labels["oracle"])["error"]
            rows.append(labels | scores)
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Run ``robust`` on many new draws of random errors, also on the held-out network."""
    settings, frames = run.settings, []
    for network in dict.fromkeys([*settings.networks, settings.held_out]):
        metered = contest_grids(settings, network)
        count = max(trial_count(metered[0], TRIALS_TIMES_BUSES), LEAST_TRIALS)
        count *= 4 if network == settings.held_out else 1
        frames.append(
            run.simulate(f"targets {network}", partial(trial, metered, settings.rho), count)
        )
    return pd.concat(frames, ignore_index=True)


def accuracy_table(trials: pd.DataFrame) -> Table:
    rich = trials[trials["metering"] == "rich"]
    data = pd.DataFrame(
        {
            "Network": network,
            "Draws": len(rows),
            "Median": median_ratio(rows),
            "Mean": mean_ratio(rows),
            "Mean of Huber with a refit": mean_ratio(rows.assign(error=rows["huber"])),
            "Exactly the bad meters": proportion(rows["exact"]),
        }
        for network, rows in [*rich.groupby("network", sort=False), ("all", rich)]
    )
    caption = f"""Squared error of `robust` over the oracle's, with rich metering and random errors.
        Huber with a refit is `{HUBER}` on one snapshot. The last column is a share of the draws."""
    pooled, thin = data.iloc[-1], trials[trials["metering"] == "thin"]
    shows = f"""Over all networks, the mean error of `robust` is {pooled["Mean"].short} times the
        oracle's, and that of Huber {pooled["Mean of Huber with a refit"].short} times. With thin
        metering, which the table leaves out, `robust` has {median_ratio(thin).short} times the
        oracle's error in the median and {mean_ratio(thin).short} times in the mean."""
    return Table("robust_accuracy", data, caption, shows=shows)


def coverage_table(trials: pd.DataFrame) -> Table:
    data = pd.DataFrame(
        {
            "Metering": metering,
            "Draws": len(rows),
            "Reports a doubt": int(rows["doubts"].sum()),
            "Misleads, plain": int(rows["misleads_plain"].sum()),
            "Of those, with a doubt": int((rows["misleads_plain"] & rows["doubts"]).sum()),
            "Misleads, widened": int(rows["misleads"].sum()),
        }
        for metering, rows in trials.groupby("metering", sort=False)
    )
    thin = data.set_index("Metering").loc["thin"]
    return Table(
        "robust_doubts",
        data,
        f"""Counts of draws, over all networks. An estimate misleads if some state is off by more
        than {MISLEADING_SIGMAS:g} of its standard deviations: the plain ones of least squares, or
        the widened ones that `robust` reports.""",
        shows=f"""With thin metering, `robust` reports a doubt in {thin["Reports a doubt"]} of
        {thin["Draws"]} draws. Widening takes the count of misleading estimates from
        {thin["Misleads, plain"]} to {thin["Misleads, widened"]}.""",
    )


def against_the_best(trials: pd.DataFrame, ours: str = OURS) -> pd.DataFrame:
    """Compare ``ours`` with the other method of least median error, in each situation."""
    rows = []
    for (metering, scenario, rho), part in trials.groupby(
        ["metering", "scenario", "rho"], sort=False
    ):
        errors = part.pivot_table("error", ["network", "trial"], "method", sort=False)
        # Methods that give the same fit differ by round-off; the first of them stands for all.
        medians = errors.drop(columns=ours).median()
        best = medians.index[medians <= 1.001 * medians.min()][0]
        rows.append(
            {"metering": metering, "scenario": scenario, "rho": rho, "best": best}
            | {"ratio": ratio_of_medians(errors[ours], errors[best])}
            | {"paired": median((errors[ours] / errors[best]).round(3))}
        )
    return pd.DataFrame(rows)


def shortfalls(trials: pd.DataFrame, sweep: pd.DataFrame) -> Prose:
    rivals = pd.concat([against_the_best(trials), against_the_best(sweep)])
    lines = [
        f"- {row.metering} metering, {row.scenario} errors at {100 * row.rho:g}%: {row.ratio} "
        f"times that of `{row.best}`"
        + (", which uses several snapshots" if row.scenario == "persistent" else "")
        + ("" if row.ratio.above(NEAR_BEST) else " (within chance)")
        for row in rivals.itertuples()
        if row.ratio.value > NEAR_BEST
    ]
    head = (
        f"In {len(lines)} of the {len(rivals)} situations above, the median error of `robust` is "
        f"more than {NEAR_BEST:g} times that of the best other method"
    )
    return Prose("\n".join([f"{head}:", "", *lines]) if lines else f"{head}.")


def claims(run: Run[Settings], targets: pd.DataFrame, trials: pd.DataFrame) -> list[Claim]:
    settings, rich = run.settings, targets[targets["metering"] == "rich"]
    seen, unseen = (
        rich[rich["network"].isin(settings.networks)],
        rich["network"] == settings.held_out,
    )
    setting = f"With rich metering and {100 * settings.rho:g}% gross errors"
    near = f"the ratio of medians is below {NEAR_ORACLE:g}"
    single = trials[trials["scenario"] != "persistent"]
    worst, worst_plain = (
        max(against_the_best(single, method)["paired"], key=lambda ratio: ratio.high)
        for method in (OURS, PLAIN)
    )
    plain = single.query("scenario == 'random' and metering == 'rich'")
    plain = plain[plain["method"] == PLAIN]
    honest = proportion(~targets.loc[targets["metering"] == "thin", "misleads"])

    def claim(
        id: str,
        statement: str,
        quantity: str,
        measured: Interval,
        limit: float,
        rule: str,
        of_plain: Interval | None = None,
    ) -> Claim:
        def meets(value: Interval) -> Evidence:
            return Evidence(value, value.below(limit) if limit > 1 else value.above(limit))

        return Claim(
            id=id,
            role="main" if of_plain else "supporting",
            where="This book",
            statement=statement,
            published=f"a ratio below {limit:g}" if limit > 1 else f"a share above {limit:g}",
            measured=measured,
            quantity=quantity,
            rule=rule,
            holds=meets(measured).holds,
            control=Control.of(f"`{PLAIN}` takes its place", meets(of_plain)) if of_plain else None,
            depends_on=(*SETUP, "held_out"),
            headline=id == "robust-median",
        )

    return [
        claim(
            "robust-median",
            f"{setting}, the default method `robust` has the median squared error of an oracle",
            "median squared error over the oracle's, without the held-out network",
            median_ratio(seen),
            NEAR_ORACLE,
            near,
            median_ratio(plain),
        ),
        claim(
            "robust-held-out",
            f"`robust` matches the oracle on {settings.held_out} too, the held-out network",
            "median squared error over the oracle's, on the held-out network",
            median_ratio(rich[unseen]),
            NEAR_ORACLE,
            near,
        ),
        claim(
            "robust-mean",
            f"{setting}, the mean squared error of `robust` stays near the oracle's",
            "mean squared error over the oracle's",
            mean_ratio(rich),
            MEAN_LIMIT,
            f"over all networks, the ratio of means is below {MEAN_LIMIT:g}",
        ),
        claim(
            "robust-near-best",
            "In a typical snapshot of these scenarios, `robust` is not much worse than the best "
            "other method",
            "median ratio of their squared errors, in the worst scenario",
            worst,
            NEAR_BEST,
            "in each scenario and metering, the median over the draws of its error over that "
            f"method's is below {NEAR_BEST:g} (the worst is shown)",
            worst_plain,
        ),
        claim(
            "robust-candid",
            "With thin metering and random errors, the standard deviations of `robust` cover the "
            "true state",
            "share of estimates that do not mislead",
            honest,
            LEAST_COVERAGE,
            f"more than {LEAST_COVERAGE:.0%} of its estimates do not mislead",
        ),
    ]


def _coverage(grid: ContestGrid, data: Draw, outcome: Outcome) -> Row:
    """Say whether the estimate is further off than it admits. A failure counts as that."""
    fit = outcome.fit
    if fit is None or not fit.converged:
        return {"exact": False, "doubts": False, "misleads_plain": True, "misleads": True}
    kept = np.where(fit.bad, np.inf, grid.sigma)
    plain = analyse(grid.model.jacobian(fit.x), fit.residual, kept).factor.state_variance()
    widened = plain if fit.extra_variance is None else plain + fit.extra_variance
    needed = ((fit.x - data.state) / MISLEADING_SIGMAS) ** 2
    return {
        "exact": bool((fit.bad == data.bad).all()),
        "doubts": bool(fit.groups),
        "misleads_plain": bool((needed > plain).any()),
        "misleads": bool((needed > widened).any()),
    }
