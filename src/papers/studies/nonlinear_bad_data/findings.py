"""Figs. 3, 4 and 5, each with what it says of this paper's expectations."""

from dataclasses import replace

import numpy as np

from papers.lab.exhibits import Figure, Prose
from papers.lab.run import Run
from papers.studies.linear_bad_data import gaussian, ranking
from papers.studies.linear_bad_data.sweeps import AXES, LARGE, RESOLUTION, SMALL, Sweep
from papers.studies.linear_bad_data.wording import moves, spans
from papers.studies.nonlinear_bad_data.experiments import inner_levels
from papers.studies.nonlinear_bad_data.settings import Settings

PAPER_IS = {True: "right", False: "wrong", None: "neither confirmed nor refuted"}


def setup(run: Run[Settings]) -> Prose:
    s = run.settings
    return Prose(
        f"""There are $m = {s.readings}$ readings of $n = {s.states}$ states. A gross error has a
        standard deviation of {s.error_sigma:g}, against 1 for the true readings."""
    )


def share_figure(run: Run[Settings], sweep: Sweep) -> Figure:
    first, last = (PAPER_IS[ranking.is_best(sweep, SMALL, end).holds] for end in (0, -1))
    ends = f"{first} at both ends" if first == last else f"{first} on the left, {last} on the right"
    wins, losses = (_inner(sweep, holds) for holds in (True, False))
    shows = f"The paper is {ends}. In between, the mix wins {f'at {wins}' if wins else 'nowhere'}."
    if losses:
        shows += f" But it clearly loses at {losses}, so there the paper is wrong."
    return _errors("fig3", sweep, f"with noise of {run.settings.sigma:g}", shows)


def noise_figure(run: Run[Settings], sweep: Sweep) -> Figure:
    quiet, loud = ranking.is_best(sweep, LARGE, 0).holds, ranking.is_best(sweep, SMALL, -1).holds
    left = f"At the lowest, it is {PAPER_IS[quiet]}"
    if quiet and sweep.leaders()[0] != LARGE:
        left = "At the lowest, the large weight does not lead, but is close enough for a tie"
    wins = _inner(sweep, True)
    middle = f"at {wins}, as the paper expects" if wins else "at no σ in between"
    shows = f"The mix wins {middle}. At the highest noise the paper is {PAPER_IS[loud]}. {left}."
    return _errors("fig4", sweep, f"with {run.settings.wrong} gross errors", shows)


def search_figure(run: Run[Settings], sweep: Sweep) -> Figure:
    figure = gaussian.best_lam_figure("fig5", sweep, f"with {run.settings.wrong} gross errors")
    figure.drawing.axes[1].set_ylabel("mean error at each trial's best")
    quiet, loud = (f"{lam:.1f}" for lam in sweep.best_lams().mean(axis=0)[[0, -1]])
    agrees = "as" if float(loud) < float(quiet) else "against what"
    parts = [f"Each trial's best weight {moves(quiet, loud)} on average, {agrees} the paper says."]
    # The grid starts below 1, so weights that tie with its first give least squares.
    means = sweep.error[:, -1].mean(axis=0)
    tied = np.array(sweep.lams)[means <= means.min() + RESOLUTION]
    if len(tied) > 1 and tied[0] == sweep.lams[0]:
        parts.append(
            f"""At σ = {sweep.levels[-1]:g} least squares is best for the mean error. All weights
            up to {tied[-1]:.3g} give it, so the dashed curve ends at their middle."""
        )
    if (useless := sweep.error.min(axis=2).mean(axis=0) > sweep.nothing.error).any():
        parts.append(f"At σ = {spans(sweep.levels, useless)}, answering 0 beats even these picks.")
    return replace(figure, shows=" ".join(parts))


def _errors(name: str, sweep: Sweep, condition: str, shows: str) -> Figure:
    figure = gaussian.error_figure(name, sweep, condition)
    figure.drawing.axes[0].set_ylabel("distance from the true state")
    return replace(figure, shows=f"{shows} {sweep.useless()}")


def _inner(sweep: Sweep, holds: bool) -> str:
    """Name the inner levels at which the mix clearly wins, or clearly loses."""
    chosen = [level for level, found in inner_levels(sweep).items() if found.holds == holds]
    levels = spans(sweep.levels, np.isin(range(len(sweep.levels)), chosen))
    return f"{AXES[sweep.axis][0]} = {levels}" if chosen else ""
