"""A cause as the user sees it, and its words."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from papers.diagnosis.inputs.table import is_blank

NETWORK_KINDS = ("status", "tap", "impedance", "clock")
# Between the rivals in one cell of text.
SEPARATOR = "; "


@dataclass(frozen=True)
class Finding:
    """One cause in one snapshot. The first six fields are columns of ``Estimate.causes``."""

    kind: str
    element_type: str
    element: Hashable
    stored: Any
    estimated: Any
    std: float = np.nan
    _: KW_ONLY
    quantity: str
    """What ``stored`` and ``estimated`` are values of."""
    subject: str
    """The element in words."""
    detail: str = ""
    """What the description adds."""
    buses: tuple[int, ...] = ()
    """Where it is, by the indices of ``net.bus``."""
    exact: bool = False
    """Whether ``estimated`` is one of a few values, such as a tap step, and so is not averaged."""
    unrounded: float = np.nan
    """The tap position that fits best, if it need not be a step."""
    explains: int = 0
    rivals: tuple[str, ...] = ()
    evidence: float = 0.0
    """Twice the log of its odds against the explanation without it."""
    corrected: bool = True
    """Whether the state rests on its correction. A bad meter is only left out."""
    pooled: int = 0
    """The number of snapshots in whose mean it was found, if no single one shows it."""
    reading: Hashable = None
    """For one meter, the label of its row."""

    @property
    def what(self) -> tuple[Hashable, ...]:
        """What is wrong, whatever its size."""
        return self.kind, self.element_type, self.element

    @property
    def identity(self) -> tuple[Hashable, ...]:
        """Findings of several snapshots that agree in this are one."""
        if not self.corrected:
            return (self.subject,)
        return *self.what, self.subject, self.quantity, self.estimated if self.exact else None

    @property
    def title(self) -> str:
        """The cause as a noun phrase, for a list of rivals."""
        return _TITLES[self.kind].format(self.subject)

    @property
    def description(self) -> str:
        """The cause as a sentence."""
        values = {"subject": self.subject, "stored": self.stored, "estimated": self.estimated}
        if self.kind == "clock":
            values["way"] = "late" if self.estimated > 0 else "early"
            values["size"] = with_deviation(1e3 * abs(self.estimated), 1e3 * self.std)
        elif self.kind != "status":
            shown = not self.exact or self.std > OPEN_STEP
            values["size"] = with_deviation(self.estimated, self.std if shown else np.nan)
        # A gross error of one meter comes close to such a factor by chance.
        values["is"] = "may be" if self.rivals and not self.corrected else "is"
        sentence = _SENTENCES.get(f"{self.kind} {self.quantity}") or _SENTENCES[self.kind]
        return sentence.format(**values) + self.detail


# With a deviation above this, in steps, the next tap position is plausible too.
OPEN_STEP = 0.18
_TITLES = {
    "status": "the status of {}",
    "tap": "the tap of {}",
    "impedance": "the impedance of {}",
    "clock": "an offset of {}",
    "unit": "the unit of {}",
    "sign": "the sign of {}",
    "noise": "more noise in {}",
    "meter": "a bad reading of {}",
    "injection": "an unlisted load or source at {}",
}
_SENTENCES = {
    "status": "{subject} is {estimated}, but the network has it {stored}",
    "tap": "the tap of {subject} is at {size}, but the network has it at {stored:g}",
    "tap ratio": "the ratio of {subject} is {size} times the network's",
    "tap shift_degree": "{subject} shifts by {size}°, but the network has {stored:.4g}°",
    "impedance": "the reactance of {subject} is {size} Ω, but the network has {stored:.4g} Ω",
    "impedance r_ohm": (
        "the resistance of {subject} is {size} Ω, but the network has {stored:.4g} Ω"
    ),
    "impedance c_factor": "the charging of {subject} is {size} times the network's",
    "clock": "{subject} samples {size} ms {way}, give or take whole cycles",
    "unit": "the unit of {subject} {is} wrong",
    "sign": "the sign of {subject} {is} reversed",
    "noise": "the noise of {subject} is {size} times their std_dev",
    "meter": "{subject} reads {stored:.5g}, where the other meters imply {size}",
    "meter bias": "{subject} is off by {size} on average, too little to flag",
    "injection": "{subject} consumes {size} MW",
}


def meter_place(kind: str, table: str, element: Hashable, side: Any) -> str:
    return f"{kind} at {table} {element}" + (
        f", {side} side" if isinstance(side, str) and side else ""
    )


def meter_subject(name: Any, kind: str, table: str, element: Hashable, side: Any) -> str:
    place = meter_place(kind, table, element, side)
    return place if is_blank(name) else f"{name} ({place})"


def with_deviation(value: float, std: float) -> str:
    """Write a value with the digits that its standard deviation supports."""
    if not 0 < std < np.inf:
        return f"{value:g}"
    places = min(max(1 - int(np.floor(np.log10(std))), 0), 12)
    return f"{value:.{places}f} ± {std:.{places}f}"
