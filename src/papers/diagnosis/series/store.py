"""Where finished chunks wait: in memory, or in a folder that outlives the process."""

import dataclasses
import enum
import pickle
from pathlib import Path
from typing import Any

from papers.errors import InputError

_PLAIN = {
    ("builtins", "complex"),
    *(("numpy", name) for name in ("dtype", "ndarray")),
    *(("numpy._core.multiarray", name) for name in ("_reconstruct", "scalar")),
    ("numpy._core.numeric", "_frombuffer"),
    ("papers.grid.elements", "Section"),
}


class Store:
    def __init__(self) -> None:
        self._kept: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._kept

    def __getitem__(self, name: str) -> Any:
        return self._kept[name]

    def __setitem__(self, name: str, value: Any) -> None:
        self._kept[name] = value

    def discard(self, name: str) -> None:
        self._kept.pop(name, None)


class FolderStore(Store):
    """A file is there whole or not at all. An earlier run's count only if ``resumed``."""

    def __init__(self, folder: Path, resumed: bool = False) -> None:
        self._folder = folder
        self._names = {path.stem for path in folder.glob("*.part")} if resumed else set()

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Any:
        path = self._folder / f"{name}.part"
        with path.open("rb") as file:
            try:
                return _DataOnly(file).load()
            except Exception as error:  # A damaged pickle raises whatever it trips over.
                raise InputError(f"{path} is damaged ({error}); delete it and resume") from None

    def __setitem__(self, name: str, value: Any) -> None:
        draft = self._folder / f"{name}.draft"
        with draft.open("wb") as file:
            pickle.dump(value, file, protocol=5)
        draft.replace(draft.with_suffix(".part"))
        self._names.add(name)

    def discard(self, name: str) -> None:
        self._names.discard(name)
        (self._folder / f"{name}.part").unlink(missing_ok=True)


class _DataOnly(pickle.Unpickler):
    """Loads arrays and the library's own records, and nothing that could run."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _PLAIN:
            return super().find_class(module, name)
        if module.startswith(("papers.diagnosis.", "papers.grid.")) and "." not in name:
            found = super().find_class(module, name)
            own = isinstance(found, type) and found.__module__ == module
            if own and (dataclasses.is_dataclass(found) or issubclass(found, enum.Enum)):
                return found
        raise pickle.UnpicklingError(f"it names {module}.{name}")
