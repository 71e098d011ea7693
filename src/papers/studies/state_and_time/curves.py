"""How the chapter names, draws and compares its methods."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from papers.arrays import Matrix
from papers.lab import doing_nothing, style
from papers.lab.intervals import Interval, bootstrap, median, proportion, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AO, PROJECTION, BOUND = "AO", "variable projection", "Cramér-Rao bound"
INTERPOLATION, TAYLOR = "interpolation", "Taylor"
KEYS = {
    AO: "ao",
    PROJECTION: "variable-projection",
    BOUND: "bound",
    INTERPOLATION: "interpolation",
    TAYLOR: "taylor",
}
STATE_AXIS, OFFSET_AXIS = "state error (mean square)", "offset error (periods²)"
DASHES = ("-", "--", "-.")
ZERO = "answering 0"


def gossip_label(rounds: int) -> str:
    return f"G-AO, {rounds} round{'s' * (rounds != 1)}"


def skewed_mean(sample: ArrayLike) -> Interval:
    """Return the mean of squared errors, with an interval that stays positive."""
    return bootstrap(np.mean, sample)


def errors_by(trials: pd.DataFrame, x: str) -> pd.DataFrame:
    """Summarise each method's state and offset errors at each value of ``x``."""
    data = summarise(
        trials,
        [x, "method"],
        state_error=("state_error", skewed_mean),
        state_error_median=("state_error", median),
        offset_error=("offset_error", skewed_mean),
        failed=("failed", proportion),
    )
    return with_doing_nothing(data, trials, x)


def with_doing_nothing(data: pd.DataFrame, trials: pd.DataFrame, x: str) -> pd.DataFrame:
    """Add the mean errors of doing nothing, and the share of state errors that are worse."""
    marked = trials.assign(worse_than_nothing=trials["state_error"] > trials["doing_nothing"])
    columns = [name for name in marked if name.endswith("nothing")]
    return data.join(marked.groupby([x, "method"])[columns].mean(), on=[x, "method"])


def draw_doing_nothing(axes: "Axes", data: pd.DataFrame, x: str, column: str, name: str) -> None:
    """Call this before :func:`draw_methods`, which fixes the axis."""
    level = data.groupby(x)[column].first()
    axes.plot(level.index, level, **doing_nothing.line(name))


def nothing_remark(trials: pd.DataFrame, name: str) -> str:
    fits = trials[trials["method"] != BOUND]
    worse = fits["state_error"] > fits["doing_nothing"]
    counts = worse.groupby(fits["method"], sort=False).sum()
    counts = counts[counts > 0]
    remark = doing_nothing.remark(name, worse)
    if len(counts) == 1:
        return f"{remark.removesuffix('.')}, all by {counts.index[0]}."
    whose = "; ".join(f"{count:,} by {method}" for method, count in counts.items())
    return f"{remark.removesuffix('.')}: {whose}." if whose else remark


def column_of(data: pd.DataFrame, method: str, column: str = "state_error") -> list[Interval]:
    """Return one method's curve from a figure's data, so that the text quotes what is drawn."""
    return list(data.loc[data["method"] == method, column])


def trend(curve: list[Interval]) -> str:
    """Say where a curve goes from its first point to its last."""
    first, last = curve[0], curve[-1]
    if first.short == last.short:
        return f"is {last.short}"
    return f"{'falls' if last.value < first.value else 'rises'} from {first.short} to {last.short}"


def draw_methods(axes: "Axes", data: pd.DataFrame, x: str, y: str, **looks: dict[str, Any]) -> None:
    """Draw a curve for each method on a log scale; ``looks`` is for those not in KEYS."""
    methods = list(dict.fromkeys(data["method"]))
    gossiping = [method for method in reversed(methods) if method.startswith("G-AO")]
    for method in methods:
        if method in gossiping:
            look = style.look("g-ao") | {"linestyle": DASHES[gossiping.index(method) % len(DASHES)]}
        else:
            look = looks.get(method) or style.look(KEYS[method])
        if method == AO:  # G-AO often lies right on top of it.
            look = look | {"markersize": 9, "markerfacecolor": "none"}
        style.curve(axes, data[data["method"] == method], x, y, label=method, **look)
    axes.set_yscale("log", nonpositive="mask")
    low, high = axes.get_ylim()
    if high < 30 * low:
        axes.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
    axes.tick_params(axis="y", which="minor", labelleft=False)


def log_axis(axes: "Axes", ticks: tuple[int, ...], label: str) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(label)


def by_trial(trials: pd.DataFrame, method: str, x: str, value: str = "state_error") -> Matrix:
    """Return one method's values with a row for each trial and a column for each ``x``."""
    mine = trials[trials["method"] == method]
    return mine.pivot(index="trial", columns=x, values=value).to_numpy(dtype=float)


def slope(x: Any, values: Matrix, average: Any = np.mean) -> Interval:
    """Return the log-log slope of the trials' ``average`` against ``x``; unbounded for one x."""
    centred = np.log(x) - np.log(x).mean()
    if len(centred) < 2:
        return Interval(0, -np.inf, np.inf)
    weights = centred / (centred @ centred)
    return bootstrap(lambda v: weights @ np.log(average(v, axis=0) + 1e-300), values)
