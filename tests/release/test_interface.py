"""A program written against the release keeps working: names, arguments, commands and flags."""

import dataclasses
import inspect
import math
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import networkx as nx
import numpy as np
import pytest
import yaml

import papers
from papers import cli
from papers.resources import BOOK, ROOT

HERE = Path(__file__).parent
RELEASED = yaml.safe_load((HERE / "interface.yaml").read_text(encoding="utf-8"))
INSTANCES = {
    "papers.UnobservableError": lambda: papers.UnobservableError("dark"),
    "papers.clocks.Gossip": lambda: papers.clocks.Gossip(nx.path_graph(2), 1),
}
METHODS = RELEASED["parameter_choices"]["your_grid"]["method"]
COMMANDS = [
    "list",
    "list your_grid",
    "run your_grid --out out",
    "run your_grid -p seed 1 --parameters trials 2 --jobs 2 --out out",
    "run your_grid -f a.yaml --parameters-file b.yaml --parameters_file c.yaml --out out",
    "run your_grid --scheduler tcp://127.0.0.1:8786 --out out",
    "book --out out",
    "book --runs runs --trials 2 --out out",
    "estimate net.json --out out",
    "estimate case9 readings.csv --encoding cp1250 --date-order dmy --out out",
    "estimate case9 readings.csv --date-order mdy --out out",
    "estimate case9 r.csv --unobservable fill --zero-injection 3,7 --alpha 0.1 --out out",
    "estimate case9 r.csv --trust-network --independent --jobs 2 --resume --out out",
    "estimate case9 r.csv --meters m.csv --timezone UTC --format parquet --out out",
    "estimate case9 r.csv --scheduler tcp://127.0.0.1:8786 --out out",
    *(f"estimate case9 readings.csv --method {method} --out out" for method in METHODS),
]


def broken_calls(released, function):
    """Say how a call that fits the ``released`` arguments could fail or differ in ``function``."""
    before = inspect.signature(eval(f"lambda {released}: None", {"inf": math.inf})).parameters
    now = inspect.signature(function).parameters
    faults = []
    for place, (name, old) in enumerate(before.items()):
        if (new := now.get(name)) is None:
            faults.append(f"{name} is gone")
        elif new.kind not in (old.kind, new.POSITIONAL_OR_KEYWORD):
            faults.append(f"{name} is passed in another way")
        elif old.kind == old.POSITIONAL_OR_KEYWORD and list(now).index(name) != place:
            faults.append(f"{name} has moved")
        elif old.default is not old.empty and new.default != old.default:
            faults.append(f"{name} has another default")
    for name, new in now.items():
        gathers = new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
        if name not in before and new.default is new.empty and not gathers:
            faults.append(f"{name} is new and required")
    return faults


@pytest.mark.parametrize(
    ("function", "faults"),
    [
        (lambda a, b=1, *, c=2: None, []),
        (lambda a=0, b=1, d=3, c=2, **more: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, *, b=1, c=2: None, ["b is passed in another way"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, b=1, *, c=3: None, ["c has another default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_additions_pass_and_each_kind_of_break_is_seen(function, faults):
    assert broken_calls("a, b=1, *, c=2", function) == faults


def test_only_what_the_manual_shows_is_pinned():
    reference = (BOOK / "manual/api.md").read_text(encoding="utf-8")
    shown = tuple(f"{name}." for name in re.findall(r"\.\. auto\w+:: ([\w.]+)", reference))
    pinned = [*RELEASED["signatures"], *RELEASED["attributes"], *RELEASED["bases"]]
    hidden = [name for name in pinned if not f"{name}.".startswith(shown) and name not in reference]
    assert hidden == []
    # The manual shows these classes without their arguments, since only the library makes them.
    assert set(re.findall(r"autoclass:: ([\w.]+)\(\)", reference)).isdisjoint(
        RELEASED["signatures"]
    )


@pytest.mark.parametrize("name", RELEASED["exports"])
def test_names(name):
    module = import_module(name)
    assert set(RELEASED["exports"][name]) <= set(module.__all__)
    assert all(hasattr(module, each) for each in module.__all__)


def test_arguments():
    signatures = RELEASED["signatures"].items()
    faults = {name: broken_calls(released, resolve_name(name)) for name, released in signatures}
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_attributes(name):
    owner = INSTANCES[name]() if name in INSTANCES else resolve_name(name)
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    assert set(RELEASED["attributes"][name]) <= {*dir(owner), *(field.name for field in fields)}


@pytest.mark.parametrize("name", RELEASED["bases"])
def test_errors_are_caught_as_before(name):
    assert set(RELEASED["bases"][name]) <= {base.__name__ for base in resolve_name(name).__mro__}


def test_the_fields_of_returned_objects():
    H, y = np.ones((5, 1)), [1, 1, 1, 1, 9]
    results = {
        "mixed_norm": papers.mixed_norm(H, y, 2),
        "l0_decode": papers.l0_decode(H, y),
        "row_sparse": papers.row_sparse(papers.FunctionModel(lambda x: H @ x), y, 0.1, [0]),
    }
    for name, fields in RELEASED["returned"].items():
        assert set(fields) <= set(dir(results[name])), name


@pytest.mark.parametrize("command", COMMANDS)
def test_commands_and_flags(command):
    assert callable(cli._parser().parse_args(shlex.split(command)).command)


@pytest.mark.parametrize(
    ("flag", "answer"), [("--help", "usage"), ("--version", papers.__version__)]
)
def test_flags_that_answer_at_once(flag, answer, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli._parser().parse_args([flag])
    assert capsys.readouterr().out.startswith(answer)


def test_make_targets():
    command = ["make", "--dry-run", "-C", ROOT, *RELEASED["make_targets"]]
    assert subprocess.run(command, capture_output=True).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(HERE.glob("examples/*.py")), ids=lambda path: path.stem)
def test_the_released_manuals_examples_run(example, tmp_path):
    done = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    if example.stem == "contributing":
        assert done.stdout.split()[-1] == "reproduced"
