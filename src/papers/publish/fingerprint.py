"""Tell whether anything that a chapter depends on has changed."""

import ast
import hashlib
import json
import platform
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path

from papers.lab.contents import Contents
from papers.publish.record import package_versions
from papers.resources import DATA, PACKAGE

# These import a name only when it is used, from the module that their _HOMES gives.
_LAZY_PACKAGES = ("papers", "papers.lab")
# A record may name its function as text, to load it only when it is called.
_FUNCTION_BY_NAME = re.compile(r"papers(\.\w+)+:\w+")


def fingerprint(notebook: Path) -> str:
    """Return a digest of a notebook, the library code and data that it uses, and the packages."""
    known = Contents.of(notebook.stem).experiments  # They decide what counts as edited.
    setting = [platform.python_version(), package_versions(), known]
    digest = hashlib.sha256(json.dumps(setting).encode())
    for path in sorted(dependencies(notebook)):
        digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def dependencies(notebook: Path) -> set[Path]:
    """Return ``notebook``, the modules that it imports at any depth, and the files they name."""
    templates = PACKAGE.glob("*/templates/*")
    files = {path.name: path for path in (*DATA.iterdir(), *templates) if path.is_file()}
    found, waiting = {notebook}, [notebook]
    while waiting:
        module = waiting.pop()
        for path in set(_named_in(module, files)) - found:
            found.add(path)
            if path.suffix == ".py":
                waiting.append(path)
    return found


def _named_in(module: Path, files: dict[str, Path]) -> Iterator[Path]:
    imported, texts = _names(module.read_bytes())
    for dotted in imported:
        yield from _modules(dotted)
    named = (files[name] for name in texts.intersection(files))
    # A template serves its own package only.
    yield from (path for path in named if path.parent in (DATA, module.parent / "templates"))


@cache  # The chapters share most of their modules.
def _names(source: bytes) -> tuple[frozenset[str], frozenset[str]]:
    """Return the dotted names that ``source`` imports, and the texts that it holds."""
    imported, texts = set[str](), set[str]()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names):
                imported.update(alias.name for alias in names)
            case ast.ImportFrom(str(parent), names):
                imported.update(f"{parent}.{alias.name}" for alias in names)
            case ast.Attribute(ast.Name("papers"), name):
                imported.add(f"papers.{name}")
            case ast.Constant(str(text)):
                texts.add(text)
    imported.update(text.replace(":", ".") for text in texts if _FUNCTION_BY_NAME.fullmatch(text))
    return frozenset(imported), frozenset(texts)


def _modules(dotted: str) -> Iterator[Path]:
    """Yield the library's files that run when ``dotted`` is imported."""
    package, *parts = dotted.split(".")
    if package != "papers":
        return
    place, name = PACKAGE, package
    yield place / "__init__.py"
    for part in parts:
        homes = getattr(import_module(name), "_HOMES", {}) if name in _LAZY_PACKAGES else {}
        if part in homes:
            yield from _modules(homes[part])
        place, name = place / part, f"{name}.{part}"
        yield from (p for p in (place / "__init__.py", place.with_suffix(".py")) if p.is_file())
