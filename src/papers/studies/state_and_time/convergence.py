"""Fig. 4, and how much the details that the paper leaves open matter."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.clocks import sample
from papers.clocks.descent import Stopping
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame
from papers.lab import doing_nothing, style
from papers.lab.claims import Claim, any_of, unanimous
from papers.lab.exhibits import Figure, Prose, Table
from papers.lab.intervals import median, proportion, summarise
from papers.lab.run import Run
from papers.studies.state_and_time import curves, scenes
from papers.studies.state_and_time.curves import AO, gossip_label
from papers.studies.state_and_time.settings import Settings

ITERATIONS = 60
USED, HALF, DOUBLE = "as in this chapter", "half the step", "twice the step"
BARE, CUT, CUT_BARE = "no window", "frame cut from a longer signal", "the same, with no window"
NO_RIDGE = "pseudo-inverse in place of the ridge"
DEPENDS_ON = (*scenes.SIZES, "frame_length")


def example(run: Run[Settings]) -> pd.DataFrame:
    """Return the state error after each iteration, on one random problem."""
    settings = run.settings
    scene = scenes.draw(run.rng("fig4"), settings, settings.frame_length)
    frame, rows = scene.frame(), []
    for rounds in (0, *settings.gossip_rounds):
        errors: list[float] = []
        scene.alternate(
            frame,
            rounds,
            stopping=Stopping(0, ITERATIONS),
            monitor=lambda states, _, errors=errors: errors.append(scene.state_error(states)),
        )
        method = gossip_label(rounds) if rounds else AO
        rows += [(method, i, error) for i, error in enumerate(errors, start=1)]
    path = pd.DataFrame(rows, columns=["method", "iteration", "state_error"])
    return path.assign(doing_nothing=scene.doing_nothing()["doing_nothing"])


def figure(run: Run[Settings], path: pd.DataFrame) -> Figure:
    drawing, axes = style.panels(height=3.8)
    curves.draw_methods(axes, path, "iteration", "state_error")
    for line in axes.lines:
        line.set_markevery(6)
    axes.axhline(path["doing_nothing"].iloc[0], **doing_nothing.line(curves.ZERO))
    axes.set(xlabel="iteration", ylabel=curves.STATE_AXIS)
    style.legend_below(drawing, 2)
    last = path.groupby("method").last()
    caption = f"""State error after each iteration on one random problem, with no stopping rule.
        {curves.nothing_remark(last.reset_index(), curves.ZERO)}"""
    alt = "State error against iteration for AO and for G-AO with each number of rounds."
    return Figure("fig4", drawing, path, caption, alt, digits=2, shows=_finding(run, path))


def _finding(run: Run[Settings], path: pd.DataFrame) -> str:
    errors = path.pivot(index="iteration", columns="method", values="state_error")
    central, rounds = errors[AO], run.settings.gossip_rounds[-1]
    peak = f", by way of {central.max():.2g}," * bool(central.max() > 1.1 * central.iloc[0])
    close = (errors[gossip_label(rounds)] < scenes.CLOSE * central).all()
    follows = "follows it closely throughout" if close else "falls behind it at times"
    return f"""AO's state error goes from {central.iloc[0]:.2g}{peak} to {central.iloc[-1]:.2g}.
        G-AO with {rounds} round{"s" * (rounds > 1)} {follows}."""


def trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    scene = scenes.draw(rng, settings, settings.frame_length)
    frame, periods = scene.frame(), len(scene.state)
    step = scenes.common_step(frame)
    fits = {
        USED: scene.alternate(frame),
        HALF: scene.alternate(frame, step=step / 2),
        DOUBLE: scene.alternate(frame, step=2 * step),
        "each sensor its own step": scene.alternate(frame, step=None),
        NO_RIDGE: scene.alternate(frame, ridge=0),
        BARE: scene.alternate(Frame(frame.fleet, None, settings.bins)),
    }
    # A real signal does not stop at the frame's ends, as the paper's simulated one does.
    longer = np.vstack([scene.state, complex_normal(rng, periods, settings.states)])
    sampled = sample(scene.sensors, longer, scene.offsets, rng, periodic=True)
    cut = Fleet(replace(s, samples=np.asarray(s.samples)[: settings.frame_length]) for s in sampled)
    fits[CUT] = scene.alternate(Frame(cut, "blackman", settings.bins))
    fits[CUT_BARE] = scene.alternate(Frame(cut, None, settings.bins))
    return [{"variant": variant} | scene.score(fit) for variant, fit in fits.items()]


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("choices", partial(trial, run.settings), scenes.TRIALS)


def table(run: Run[Settings], trials: pd.DataFrame) -> Table:
    # A failed run wanders, and its last digits differ from one machine to the next.
    capped = trials.assign(
        state_error=trials["state_error"].clip(upper=scenes.FAILED_ERROR),
        iterations=trials["iterations"].mask(trials["failed"], scenes.MOST_ITERATIONS),
    )
    columns = {
        "Median state error": ("state_error", median),
        "Median iterations": ("iterations", lambda counts: int(np.median(counts))),
        "Share failed": ("failed", proportion),
    }
    data = summarise(capped, ["variant"], **columns)  # type: ignore[arg-type]
    caption = f"""AO at $L = {run.settings.frame_length}$ with one detail changed, on the same
        {trials["trial"].nunique()} problems. A fit has failed if its error exceeds
        {scenes.FAILED_ERROR}."""
    counts, failed = (
        data.set_index("variant")[column] for column in ("Median iterations", "Share failed")
    )
    shows = f"""The median fit takes {counts[USED]} iterations, {counts[HALF]} with half the step
        and {counts[DOUBLE]} with twice the step. The share of failed fits is {failed[USED].short}
        with our ridge, and {failed[NO_RIDGE].short} with a pseudo-inverse."""
    return Table("choices", data.rename(columns={"variant": "Variant"}), caption, shows=shows)


def commentary(run: Run[Settings], trials: pd.DataFrame) -> Prose:
    errors = trials["state_error"].clip(upper=scenes.FAILED_ERROR)
    used, bare = (median(errors[trials["variant"] == v]).short for v in (USED, BARE))
    (needed,) = (claim.holds for claim in claims(trials) if claim.id == "window-needed")
    outcome = (
        "cannot decide" if needed is None else "reproduces" if needed else "does not reproduce"
    )
    return Prose(f"""The paper finds the window necessary, and our run {outcome} that. At
        $L = {run.settings.frame_length}$, AO's median state error is {used} with it and {bare}
        without. We keep the window, to follow the paper.""")


def claims(trials: pd.DataFrame) -> list[Claim]:
    counts, states, offsets = (
        trials.pivot(index="trial", columns="variant", values=c)
        for c in ("iterations", "state_error", "offset_error")
    )
    by_step = [median(counts[step]) for step in (HALF, USED, DOUBLE)]
    state, cut_state, offset, cut_offset = (
        median(errors[bare] / errors[windowed])
        for errors in (states, offsets)
        for bare, windowed in ((BARE, USED), (CUT_BARE, CUT))
    )
    return [
        Claim(
            id="iterations",
            where="Fig. 4",
            statement="The alternation converges in 30 to 40 iterations",
            published="30 to 40 iterations",
            measured=by_step[1],
            quantity="AO's median number of iterations",
            rule="""AO's median count lies in that range. It is undecided if the step size, which
            the paper does not give, decides it""",
            holds=unanimous(count.within(30, 40) for count in by_step),
            depends_on=DEPENDS_ON,
            note="The table of choices has the counts for half and for twice our step",
        ),
        Claim(
            id="window-needed",
            where="Section VI",
            statement="A window is needed to keep the error of the finite frame down",
            published="the authors found a window necessary",
            measured=state,
            quantity="median ratio of the state error without a window to that with one",
            rule=f"""the median ratio of the error without a window to that with one exceeds
            {scenes.CLOSE}, for the state (shown) or the offsets, on the paper's frames or on those
            cut from a longer signal""",
            holds=any_of(
                ratio.above(scenes.CLOSE) for ratio in (state, cut_state, offset, cut_offset)
            ),
            depends_on=DEPENDS_ON,
            note=f"""On the cut frames the ratio is {cut_state}. For the offsets it is {offset}, and
            {cut_offset} on the cut frames. The state is scored on the middle of the frame""",
        ),
    ]
