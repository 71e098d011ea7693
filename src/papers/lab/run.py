"""One execution of a chapter: its settings, its trials and its verdicts."""

import ast
import json
from collections.abc import Iterable, Mapping, Sequence
from inspect import cleandoc
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from papers.lab import outputs, verdicts
from papers.lab.claims import Claim
from papers.lab.exhibits import Prose
from papers.lab.monte_carlo import Experiment, Trial, side_by_side, stream
from papers.lab.settings import ChapterSettings

Settings = TypeVar("Settings", bound=ChapterSettings, covariant=True)


class Run(Generic[Settings]):
    """What a notebook hands to each experiment, and where it collects the claims."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._claims: dict[str, Claim] = {}
        self._most_trials = 0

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
        self._most_trials = max(self._most_trials, trials)
        return self.settings.trials or trials

    def judge(self, claims: Iterable[Claim]) -> Prose:
        """Record ``claims``, and show each with its evidence. All but main claims are folded."""
        records = []
        for claim in claims:
            if strangers := set(claim.depends_on) - set(type(self.settings).model_fields):
                raise ValueError(f"claim {claim.id} depends on no such setting: {strangers}")
            if not (claim.rule_discriminates or self.settings.changed()):
                raise ValueError(
                    f"claim {claim.id}: its control does not give the opposite answer, "
                    "so the rule shows nothing"
                )
            self._claims[claim.id] = claim
            records.append(self._record(claim))
        return Prose(verdicts.findings(self.settings.chapter, records))

    def verdict(self, claim_id: str) -> str:
        """Return the verdict on a judged claim, for prose that depends on it."""
        return self._record(self._claims[claim_id])["verdict"]

    def claims_table(self) -> Prose:
        """Show every claim judged so far, and write ``claims.json``."""
        records = self._records()
        text = json.dumps(records, indent=2, allow_nan=False) + "\n"
        outputs.save("claims.json", lambda path: path.write_text(text))
        tables = verdicts.tables(self.settings.chapter, records)
        return Prose(f"{verdicts.tally(records)}\n\n{tables}")

    def answer(self, text: str, gists: Mapping[str, str] | None = None) -> Prose:
        """Show the chapter's answer, and how its main claims fare.

        ``gists`` puts each main claim, by its id, in a few words. Without it they are counted.
        """
        records = self._records()
        parts = [
            cleandoc(text),
            verdicts.in_words(records, gists) if gists else verdicts.tally(records),
        ]
        if changed := self.settings.changed():
            parts.append(verdicts.changes(changed))
        return Prose("\n\n".join(parts))

    def _records(self) -> list[dict[str, Any]]:
        return [self._record(claim) for claim in self._claims.values()]

    def _record(self, claim: Claim) -> dict[str, Any]:
        changed = self.settings.changed()
        # More trials than the paper's only sharpen a verdict.
        if "trials" in changed and (self.settings.trials or 0) >= self._most_trials:
            changed.remove("trials")
        return claim.record(changed)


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
    names = [*settings.model_fields, *_injected_names(notebook.get("In", []))]
    checked = settings.checked({name: notebook[name] for name in names if name in notebook})
    outputs.claim(checked.chapter)
    return Run(checked)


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
