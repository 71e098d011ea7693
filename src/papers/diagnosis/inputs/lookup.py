"""Find the buses and branches of a network by index or by name."""

from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.inputs.table import as_integer, is_blank
from papers.errors import InputError, listed
from papers.lazy import cached_property


class Lookup:
    """The indices and names of one table of a network."""

    def __init__(self, element_type: str, table: pd.DataFrame) -> None:
        self.element_type, self.index = element_type, table.index.copy()
        named = "name" in table
        self.names = (
            table["name"].to_numpy(object, copy=True) if named else np.full(len(table), None)
        )

    def positions(self, cells: np.ndarray) -> Indices | None:
        """Return the rows that the cells point to, if all are plain indices."""
        if self.index.has_duplicates:
            twice = self.index[self.index.duplicated()][0]
            raise InputError(f"the network has more than one {self.element_type} {twice}")
        if pd.api.types.infer_dtype(cells, skipna=False) != "integer":
            return None
        found = self.index.get_indexer(cells)
        return found if (found >= 0).all() else None

    def position(self, cell: Any) -> int:
        """Return the row of one element. A number is an index; text is first tried as a name."""
        if is_blank(cell):
            raise InputError("it is empty")
        if isinstance(cell, str):
            named = self._by_name.get(cell) or self._by_loose_name.get(_loose(cell), [])
            if len(named) > 1:
                raise InputError(
                    f"{cell!r} names more than one {self.element_type} "
                    f"({listed(self.index[named])}); give the index instead"
                )
            if named:
                return named[0]
        number = as_integer(cell)
        # Where names are numbers too, an unknown name must not pass for an index.
        if number is not None and not (isinstance(cell, str) and self._has_numbered_names):
            if number in self.index:
                return int(self.index.get_loc(number))
            raise InputError(f"the network has no {self.element_type} {number}")
        raise InputError(f"the network has no {self.element_type} named {cell!r}")

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            if not is_blank(name):
                number = None if isinstance(name, str) else as_integer(name)
                rows.setdefault(str(name if number is None else number), []).append(row)
        return rows

    @cached_property
    def _by_loose_name(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for name, named in self._by_name.items():
            rows.setdefault(_loose(name), []).extend(named)
        return rows

    @cached_property
    def _has_numbered_names(self) -> bool:
        return any(name.isdigit() for name in self._by_loose_name)


def _loose(name: str) -> str:
    return " ".join(name.split()).casefold()
