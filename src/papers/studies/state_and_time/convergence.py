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
from papers.lab import style
from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import exact, median, proportion, summarise
from papers.lab.run import Run
from papers.studies.state_and_time import curves, scenes
from papers.studies.state_and_time.curves import AO, gossip_label
from papers.studies.state_and_time.settings import Settings

ITERATIONS = 60
USED, HALF, DOUBLE = "as in this chapter", "half the step", "twice the step"
BARE, CUT, CUT_BARE = "no window", "frame cut from a longer signal", "the same, with no window"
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
    return pd.DataFrame(rows, columns=["method", "iteration", "state_error"])


def figure(path: pd.DataFrame) -> Figure:
    drawing, axes = style.panels(height=3.8)
    curves.draw_methods(axes, path, "iteration", "state_error")
    for line in axes.lines:
        line.set_markevery(6)
    axes.set(xlabel="iteration", ylabel=curves.STATE_AXIS)
    style.legend_below(drawing, 4)
    caption = "State error after each iteration on one random problem, with no stopping rule."
    alt = "State error against iteration for AO and for G-AO with each number of rounds."
    return Figure("fig4", drawing, path, caption, alt, digits=2)


def trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    scene = scenes.draw(rng, settings, settings.frame_length)
    frame, periods = scene.frame(), len(scene.state)
    step = scenes.common_step(frame)
    fits = {
        USED: scene.alternate(frame),
        HALF: scene.alternate(frame, step=step / 2),
        DOUBLE: scene.alternate(frame, step=2 * step),
        "each sensor its own step": scene.alternate(frame, step=None),
        "pseudo-inverse in place of the ridge": scene.alternate(frame, ridge=0),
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
    return Table("choices", data.rename(columns={"variant": "Variant"}), caption)


def claims(run: Run[Settings], path: pd.DataFrame, trials: pd.DataFrame) -> list[Claim]:
    counts, errors = (
        trials.pivot(index="trial", columns="variant", values=c)
        for c in ("iterations", "state_error")
    )
    iterations = median(counts[USED])
    paths = path.pivot(index="iteration", columns="method", values="state_error")
    fall = paths[AO].iloc[-1] / paths[AO].iloc[0]
    gap = float(np.median(paths[gossip_label(run.settings.gossip_rounds[-1])] / paths[AO]))
    bare, cut_bare = median(errors[BARE] / errors[USED]), median(errors[CUT_BARE] / errors[CUT])
    return [
        Claim(
            id="iterations",
            where="Fig. 4",
            statement="The alternation converges in a few dozen iterations",
            published="30 to 40",
            measured=iterations,
            rule="AO's median count lies in the printed range, widened by a fifth",
            holds=iterations.within(24, 48),
            depends_on=DEPENDS_ON,
            note=f"""The count rests on our step size, as the paper gives none: half of it takes
                {counts[HALF].median():.0f} iterations, and twice {counts[DOUBLE].median():.0f}""",
        ),
        Claim(
            id="error-settles",
            where="Fig. 4",
            statement="The state error falls gradually as the algorithm proceeds",
            published="it decreases",
            measured=exact(float(f"{fall:.1g}")),
            rule="AO's last error is under half its first (the ratio is shown), and after "
            "ten iterations no step raises it by a tenth",
            holds=bool(fall < 0.5 and (paths[AO].pct_change().iloc[10:] < 0.1).all()),
            depends_on=DEPENDS_ON[1:],
        ),
        Claim(
            id="gossip-follows",
            where="Fig. 4",
            statement="G-AO follows the centralised algorithm iteration by iteration",
            published="closely",
            measured=exact(round(gap, 2)),
            rule="with the most rounds, the median ratio of their errors is within 25% of 1",
            holds=abs(gap - 1) < 0.25,
            depends_on=(*DEPENDS_ON[1:], *scenes.GOSSIP),
        ),
        Claim(
            id="window-needed",
            where="Section VI",
            statement="A window is needed to keep the error of the finite frame down",
            published="necessary",
            measured=bare,
            rule="the median ratio of the error without a window to that with one exceeds 1",
            holds=bare.above(1),
            depends_on=DEPENDS_ON,
            correction=Correction(
                reading="cut the frame from a signal that goes on beyond it",
                holds=cut_bare.above(1),
                measured=cut_bare,
            ),
            note="Both are scored on the middle of the frame, for a state with a flat spectrum",
        ),
    ]
