"""One execution of a chapter: its settings, its trials and its verdicts."""

import ast
import json
from collections.abc import Iterable, Mapping, Sequence
from inspect import cleandoc
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from papers.errors import warnings_kept
from papers.lab import dataflow, outputs, undecided, verdicts
from papers.lab.claims import Claim
from papers.lab.contents import CHECKED_CALLS, Contents
from papers.lab.exhibits import Findings, Prose
from papers.lab.intervals import FEWEST_TRIALS
from papers.lab.monte_carlo import Experiment, Trial, side_by_side, stream
from papers.lab.settings import ChapterSettings, note_read, parameters_read

Settings = TypeVar("Settings", bound=ChapterSettings, covariant=True)


class Run(Generic[Settings]):
    """What a notebook hands to each experiment, and where it collects the claims."""

    def __init__(self, settings: Settings, history: Sequence[str] = ()) -> None:
        """``history`` is the list to which a kernel adds each cell as it begins."""
        self.settings, self.most_trials, self._history = settings, settings.most_trials, history
        self._records: dict[str, dict[str, Any]] = {}
        self._wanted: list[str] | None = None

    def rng(self, name: str) -> np.random.Generator:
        """Return the random stream of a single example."""
        return stream(self.settings.seed, name)

    def simulate(self, name: str, trial: Trial, trials: int) -> pd.DataFrame:
        """Run ``trial`` as often as the settings say, or else ``trials`` times."""
        return self.simulate_together([Experiment(name, trial, trials)])[0]

    def simulate_together(self, experiments: Sequence[Experiment]) -> list[pd.DataFrame]:
        """Do :meth:`simulate` for several experiments, the slowest first, sharing the workers."""
        counted = [each._replace(trials=self.count(each.trials)) for each in experiments]
        return side_by_side(counted, self.settings.seed)

    def count(self, trials: int) -> int:
        """Return how many trials an experiment gets whose own count is ``trials``."""
        self.most_trials = max(self.most_trials, trials)
        return self.settings.trials or trials

    def as_published(self, *parameters: str) -> bool:
        """Say whether these parameters, and the code behind the running cell, are the book's."""
        return not (self.settings.changed(*parameters) or self._is_edited())

    def judge_only(self, claim_ids: list[str]) -> None:
        """Pass over all other claims, as ``papers run --only`` does."""
        self._wanted = claim_ids

    def judge(self, claims: Iterable[Claim]) -> Findings:
        """Record ``claims``, and show each with its evidence. All but main claims are folded."""
        wanted = tuple(c for c in claims if self._wanted is None or c.id in self._wanted)
        edited = self._is_edited()
        with parameters_read():  # A verdict depends on them all, but the evidence does not.
            records = [self._record(claim, edited) for claim in wanted]
        self._records |= {record["id"]: record for record in records}
        return Findings(verdicts.findings(self.settings.chapter, records), wanted)

    @property
    def claims(self) -> list[dict[str, Any]]:
        """The entries of ``claims.json`` so far."""
        note_read(*type(self.settings).model_fields)  # Any of them can withhold a verdict.
        return list(self._records.values())

    def verdict(self, claim_id: str) -> str:
        """Return the verdict on a judged claim, for prose that depends on it."""
        return {claim["id"]: claim["verdict"] for claim in self.claims}[claim_id]

    def claims_table(self) -> Prose:
        """Show every claim judged so far, and write ``claims.json``."""
        text = json.dumps(self.claims, indent=2, allow_nan=False) + "\n"
        outputs.save("claims.json", lambda path: path.write_text(text))
        if not self.claims:
            return Prose("")
        tables = verdicts.tables(self.settings.chapter, self.claims)
        return Prose(f"{verdicts.tally(self.claims)}\n\n{tables}")

    def answer(self, text: str, gists: Mapping[str, str] | None = None) -> Prose:
        """Show the chapter's answer, and how its main claims fare.

        ``gists`` puts each main claim, by its id, in a few words. Without it they are counted.
        """
        parts = [
            undecided.spoken(cleandoc(text)),
            verdicts.in_words(self.claims, gists) if gists else verdicts.tally(self.claims),
        ]
        changed, edited = self.settings.changed(), any(claim["edited"] for claim in self.claims)
        if changed or edited:
            parts.append(verdicts.changes(changed, edited))
        return Prose("\n\n".join(parts))

    def _record(self, claim: Claim, edited: bool) -> dict[str, Any]:
        if strangers := set(claim.depends_on) - set(type(self.settings).model_fields):
            raise ValueError(f"claim {claim.id} depends on no such setting: {strangers}")
        changed, trials = self.settings.changed(), self.settings.trials
        if not (claim.rule_discriminates or changed or edited):
            raise ValueError(
                f"claim {claim.id}: its control does not give the opposite answer, "
                "so the rule shows nothing"
            )
        if trials and trials >= self.most_trials:
            changed.remove("trials")
        elif trials and trials < FEWEST_TRIALS and "trials" in claim.depends_on:
            claim = claim.unmeasured()
        return claim.record(changed, edited)

    def _is_edited(self) -> bool:
        """Say whether the code behind the running cell is not the book's."""
        known = Contents.of(self.settings.chapter).experiments
        return bool(known) and any(
            dataflow.experiment_digest(statement) not in known
            for statement in dataflow.statements(self._history)
            if statement.cell == len(self._history) - 1 and statement.calls(*CHECKED_CALLS)
        )


def start(settings: type[Settings], notebook: Mapping[str, Any]) -> Run[Settings]:
    """Check the parameters in a notebook's ``globals()``, and begin a run with them.

    Parameters
    ----------
    settings : subclass of ChapterSettings
        The chapter's parameters, with their defaults.
    notebook : mapping
        Values by name. Names that are no parameters are passed over, unless papermill set them.

    Returns
    -------
    Run
        It holds the checked ``settings``, runs trials and collects verdicts.

    Examples
    --------
    >>> from papers.lab import start
    >>> from papers.lab.settings import ChapterSettings
    >>> class Settings(ChapterSettings):
    ...     chapter = "coins"
    >>> run = start(Settings, {"seed": 1})
    >>> run.settings.seed, run.settings.changed()
    (1, ['seed'])
    """
    history = notebook.get("In", [])
    if not history and "__file__" in notebook:  # The py:percent file runs as a script.
        history = [Path(notebook["__file__"]).read_text(encoding="utf-8")]
    names = [*settings.model_fields, *_injected_names(history)]
    remarks: list[str] = []  # Those on a network's file, which Python would print with a path.
    with warnings_kept(remarks):
        checked = settings.checked({name: notebook[name] for name in names if name in notebook})
    for remark in remarks:
        print(f"Note: {remark}.")
    outputs.claim(checked.chapter)
    return Run(checked, history)


def _injected_names(executed_cells: list[str]) -> list[str]:
    # papermill only warns about a misspelt parameter; the cell that it injects gives it away.
    return [
        target.id
        for source in executed_cells
        if source.startswith("# Parameters\n")
        for statement in ast.parse(source).body
        if isinstance(statement, ast.Assign)
        for target in statement.targets
        if isinstance(target, ast.Name)
    ]
