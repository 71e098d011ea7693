"""The book's chapters and their parameters."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from papers.errors import InputError, unknown
from papers.lab.settings import ChapterSettings
from papers.resources import BOOK, NOTEBOOKS


def chapters() -> list[str]:
    """Return the chapters' names in the order of the table of contents."""
    return list(_menu())


def menu_title(chapter: str) -> str:
    """Return the chapter's entry in the menu, which for a paper names its authors and method."""
    return _menu()[chapter] or title(chapter)


def _menu() -> dict[str, str | None]:
    contents = yaml.safe_load((BOOK / "_toc.yml").read_text(encoding="utf-8"))
    pages = {
        Path(p["file"]): p.get("title") for part in contents["parts"] for p in part["chapters"]
    }
    return {page.name: entry for page, entry in pages.items() if page.parent.name == "chapters"}


def source(chapter: str) -> Path:
    return NOTEBOOKS / f"{chapter}.py"


def code(chapter: str) -> list[str]:
    """Return the sources of the chapter's code cells."""
    import jupytext  # It is slow to import.

    cells = jupytext.read(source(chapter), fmt="py:percent").cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


def title(chapter: str) -> str:
    lines = source(chapter).read_text(encoding="utf-8").splitlines()
    return next(line.removeprefix("# # ") for line in lines if line.startswith("# # "))


def settings_type(chapter: str) -> type[ChapterSettings]:
    if chapter not in chapters():
        raise InputError(unknown("chapter", chapter, chapters()))
    return import_module(f"papers.studies.{chapter}.settings").Settings


def settings(chapter: str, values: Mapping[str, Any]) -> ChapterSettings:
    """Return the checked settings of a run. ``values`` win over the notebook's own."""
    return settings_type(chapter).checked(notebook_values(chapter) | dict(values))


def notebook_values(chapter: str) -> dict[str, Any]:
    """Return what the cell of parameters says, which a reader may have edited."""
    values: dict[str, Any] = {}
    for cell in source(chapter).read_text(encoding="utf-8").split("\n# %%"):
        if '"parameters"' in cell.partition("\n")[0]:
            exec(cell.partition("\n")[2], {}, values)
    return {name: values[name] for name in settings_type(chapter).model_fields if name in values}


def parameters(chapter: str) -> list[tuple[str, str, str]]:
    """Return each parameter's name, its default as one would type it, and its meaning."""
    return [
        (name, typed(None if field.default_factory else field.default), field.description or "")
        for name, field in settings_type(chapter).model_fields.items()
    ]


def read_parameters(files: Iterable[Path]) -> dict[str, Any]:
    """Return the parameters in YAML files; as in papermill, a later file wins."""
    values: dict[str, Any] = {}
    for path in files:
        try:
            content = path.read_bytes()
            entries, tree = yaml.safe_load(content), yaml.compose(content, yaml.SafeLoader)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (yaml.YAMLError, ValueError) as error:
            raise InputError(f"{path} is not valid YAML: {error}") from None
        if entries is None or tree is None:
            continue
        if not isinstance(entries, dict):
            raise InputError(f"{path} must hold lines of the form 'name: value'")
        values |= entries
        require_once((key.value for key, _ in tree.value), str(path))
    return values


def require_once(names: Iterable[str], where: str) -> None:
    given = list(names)
    for name in given:
        if given.count(name) > 1:
            raise InputError(f"parameter {name} is given twice in {where}")


def typed(value: object) -> str:
    """Return a parameter's value as one would type it."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(typed, value))}]"
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)
