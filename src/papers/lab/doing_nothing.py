"""The error of not estimating at all, which every figure of an error shows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from papers.lab import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class DoingNothing:
    """``name`` is the answer that ignores the readings, and ``error`` how far off it is."""

    name: str
    error: float

    def draw(self, axes: "Axes") -> None:
        axes.axhline(self.error, **line(self.name))

    def draw_above(self, axes: "Axes") -> None:
        """Mark an error so far above the curves that a true scale would crush them."""
        low, high = axes.get_ylim()
        if self.error <= high + (high - low):
            self.draw(axes)
            return
        axes.set_ylim(low, high + 0.2 * (high - low))
        axes.plot([0, 1], [0.99, 0.99], transform=axes.transAxes, **line(self.name))
        label = f"↑ {float(f'{self.error:.2g}'):,g}, off the scale"
        axes.text(0.98, 0.96, label, transform=axes.transAxes, ha="right", va="top", fontsize=10)

    def share_worse(self, errors: ArrayLike) -> float:
        return float(np.mean(np.asarray(errors) > self.error))

    def columns(self, errors: ArrayLike) -> dict[str, float]:
        """Return the entries that a figure's data holds for one point with these ``errors``."""
        return {"doing_nothing": self.error, "worse_than_nothing": self.share_worse(errors)}

    def remark(self, errors: ArrayLike) -> str:
        return remark(self.name, np.asarray(errors) > self.error)


def line(name: str) -> dict[str, Any]:
    """Return the plotting options of the line."""
    return {"color": style.BLACK, "linestyle": (0, (1, 1.5)), "label": f"doing nothing ({name})"}


def remark(name: str, worse: ArrayLike, mark: str = "dotted") -> str:
    """Say in a caption how many fits are ``worse`` than doing nothing."""
    count, total = int(np.sum(worse)), np.size(worse)
    if count == 0:
        return f"None of the {total:,} fits ends worse than {name} ({mark})."
    share = f"{count / total:.0%}" if count >= 0.01 * total else "under 1%"
    return f"Of the {total:,} fits, {count:,} ({share}) end worse than {name} ({mark})."
