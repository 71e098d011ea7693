"""Every public docstring gives its arguments, its result and an example that runs."""

import doctest
import inspect
import re
from importlib import import_module
from pkgutil import resolve_name

import pytest

from papers.resources import BOOK

REFERENCE = (BOOK / "manual/api.md").read_text(encoding="utf-8")
PACKAGES = [import_module(name) for name in ("papers", "papers.bounds", "papers.clocks")]
EXPORTED = [f"{package.__name__}.{name}" for package in PACKAGES for name in package.__all__]
LAB = re.findall(r"^\.\. auto\w+:: (papers\.lab[\w.]+)", REFERENCE, re.M)
PUBLIC = [name for name in EXPORTED + LAB if not inspect.ismodule(resolve_name(name))]


def omissions(function):
    """Return what the docstring of a function or class leaves unsaid."""
    text = inspect.getdoc(function) or ""
    entries = re.findall(r"^(\*{0,2}\w+(?:, \w+)*)(?: : (.+))?\n {4}\S", text, re.M)
    types = {name.strip("*"): kind for names, kind in entries for name in names.split(", ")}
    signature = inspect.signature(function)
    missing = [name for name in signature.parameters if name not in ("self", *types)]
    for name, kind in types.items():
        if re.search("array_like(?! of int)|ndarray", kind) and "shape" not in kind:
            missing.append(f"the shape of {name}")
    returns = inspect.isfunction(function) and signature.return_annotation is not None
    return missing + ["Returns"] * (returns and "\nReturns\n-------\n" not in text)


def test_an_omission_is_seen():
    def terse(y, sigma) -> float:
        """Fit.

        y : array_like
            The readings.
        """

    assert omissions(terse) == ["sigma", "the shape of y", "Returns"]


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_and_results_are_described(name):
    thing = resolve_name(name)
    takes_any = inspect.isclass(thing) and (
        getattr(thing, "_is_protocol", False) or "__init__" not in vars(thing)
    )
    functions = [] if takes_any else [thing]
    if inspect.isclass(thing) and name in EXPORTED:
        members = (member for key, member in vars(thing).items() if not key.startswith("_"))
        functions += filter(inspect.isfunction, members)
    assert {each.__qualname__: omissions(each) for each in functions if omissions(each)} == {}


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(resolve_name(name).__doc__, {}, name, None, 0)
    assert any(step.want for step in example.examples), "it shows no result"
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
