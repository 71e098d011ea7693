"""The error of one cell in a column of times."""

from typing import Any


class TimeError(ValueError):
    """``cell`` cannot be read; the message says why."""

    def __init__(self, cell: Any, cause: str) -> None:
        super().__init__(cause)
        self.cell = cell
