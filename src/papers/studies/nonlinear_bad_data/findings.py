"""What the run says of this paper's expectations: Figs. 3 and 4, and its lesser claims."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from papers.lab.claims import Evidence
from papers.lab.exhibits import Figure, Prose
from papers.lab.run import Run
from papers.studies.linear_bad_data import gaussian, ranking
from papers.studies.linear_bad_data.sweeps import AXES, LARGE, SMALL, Sweep
from papers.studies.linear_bad_data.wording import joined, spans
from papers.studies.nonlinear_bad_data.experiments import inner_levels
from papers.studies.nonlinear_bad_data.settings import Settings

PAPER_IS = {True: "right", False: "wrong", None: "neither confirmed nor refuted"}


def setup(run: Run[Settings]) -> Prose:
    s = run.settings
    return Prose(
        f"""There are $m = {s.readings}$ readings of $n = {s.states}$ states. Before noise is
        added, sound readings have a standard deviation of 1, and gross errors of
        {s.error_sigma:g}."""
    )


def share_figure(run: Run[Settings], sweep: Sweep) -> Figure:
    first, last = (PAPER_IS[ranking.is_best(sweep, SMALL, end).holds] for end in (0, -1))
    ends = f"{first} at both ends" if first == last else f"{first} on the left, {last} on the right"
    wins = _inner(sweep, lambda found: found.holds)
    trails = _inner(sweep, lambda found: found.measured.value > 1)
    losses = _inner(sweep, lambda found: found.holds is False)
    shows = f"The paper is {ends}. In between, the mix wins {f'at {wins}' if wins else 'nowhere'}."
    if trails:
        shows += f" It trails at {trails}."
    if losses:
        shows += f""" At {losses} it surely trails by over {ranking.MARGIN - 1:.0%}, which we count
        as a loss, so there the paper is wrong."""
    return _errors("fig3", sweep, f"with noise of {run.settings.sigma:g}", shows)


def noise_figure(run: Run[Settings], sweep: Sweep) -> Figure:
    quiet, loud = ranking.is_best(sweep, LARGE, 0).holds, ranking.is_best(sweep, SMALL, -1).holds
    left = f"At the lowest, it is {PAPER_IS[quiet]}"
    if quiet and sweep.leaders()[0] != LARGE:
        left = "At the lowest, the large weight does not lead, but is close enough for a tie"
    wins = _inner(sweep, lambda found: found.holds)
    middle = f"at {wins}, as the paper expects" if wins else "at no σ in between"
    shows = f"The mix wins {middle}. At the highest noise the paper is {PAPER_IS[loud]}. {left}."
    return _errors("fig4", sweep, f"with {run.settings.wrong} gross errors", shows)


def lesser_faults(run: Run[Settings]) -> str:
    """Name, for the top of the page, the supporting claims that the text calls wrong."""
    faults = {"lemma": "one lemma", "middle_shares": "one ranking of the fits"}
    failed = [fault for name, fault in faults.items() if run.verdict(name) == "not_reproduced"]
    return f"Among the paper's lesser claims, we refute {joined(failed)}." if failed else ""


def _errors(name: str, sweep: Sweep, condition: str, shows: str) -> Figure:
    figure = gaussian.error_figure(name, sweep, condition)
    return replace(figure, shows=f"{shows} {sweep.useless()}")


def _inner(sweep: Sweep, test: Callable[[Evidence], bool | None]) -> str:
    """Name the inner levels at which the mix's contest with its rivals passes ``test``."""
    chosen = [level for level, found in inner_levels(sweep).items() if test(found)]
    levels = spans(sweep.levels, np.isin(range(len(sweep.levels)), chosen))
    return f"{AXES[sweep.axis][0]} = {levels}" if chosen else ""
