import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers import InputError
from papers.files.folders import RECORD, claimed, files_in


def contents(folder):
    return {name: (folder / name).read_text() for name in files_in(folder)}


def write(out, names, text="new", kind="one", expected=None, fault=None, **options):
    with (
        claimed(out, kind, names if expected is None else expected, **options) as output,
        output.staged() as folder,
    ):
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        if fault:
            raise fault


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", ["a", "b"], "old")
    (tmp_path / "out/mine").write_text("mine")
    return tmp_path / "out"


def test_success_replaces_only_the_earlier_output(out):
    write(out, ["a"])
    assert contents(out) == {"a": "new", "mine": "mine"}
    assert {path.name for path in out.iterdir()} == {"a", "mine", RECORD}


@pytest.mark.parametrize(
    ("name", "kind", "cause"),
    [("mine", "one", "no run"), ("a", "two", "written by one"), ("b", "one", "changed since")],
)
def test_what_is_in_the_way_is_refused_before_the_work(out, name, kind, cause):
    (out / "b").write_text("odd")
    before = contents(out)
    with pytest.raises(InputError, match=rf"{name} \({cause}.*--overwrite"):
        write(out, [name], kind=kind, fault=AssertionError("the work began"))
    assert contents(out) == before
    write(out, [name], kind=kind, overwrite=True)
    assert contents(out)[name] == "new"


def test_a_name_that_was_not_expected_is_refused_at_the_end(out):
    before = contents(out)
    with pytest.raises(InputError, match="mine"):
        write(out, ["a", "mine"], expected=["a"])
    assert contents(out) == before


NAMES = st.sets(st.sampled_from(["a", "b", "in/c"]), min_size=1)


@given(st.lists(st.tuples(st.sampled_from(["user", "one", "two"]), NAMES), max_size=8))
def test_nobody_loses_a_file_to_anybody_else(steps):
    with tempfile.TemporaryDirectory() as folder:
        out, texts = Path(folder), {}
        (out / "in").mkdir()
        for number, (who, names) in enumerate(steps):
            text = f"{who} {number}"
            others = {name: own for name, own in texts.items() if not own.startswith(who)}
            if who == "user":
                for name in names:
                    (out / name).write_text(text)
                texts |= dict.fromkeys(names, text)
            elif names & others.keys():
                with pytest.raises(InputError, match=min(names & others.keys())):
                    write(out, names, text, who)
            else:
                write(out, names, text, who)
                texts = others | dict.fromkeys(names, text)
            assert contents(out) == texts


def test_a_link_is_not_written_through_and_a_record_cannot_reach_outside(out):
    (outside := out.parent / "outside").write_text("old")
    record = json.loads((out / RECORD).read_text())
    (out / RECORD).write_text(json.dumps(record | {"../outside": record["a"]}))
    (out / "a").unlink()
    (out / "a").symlink_to(outside)
    with pytest.raises(InputError, match="replace a "):
        write(out, ["a"])
    write(out, ["a"], overwrite=True)
    assert (outside.read_text(), contents(out)["a"]) == ("old", "new")


def test_an_input_stays_whatever_is_allowed(out):
    with pytest.raises(InputError, match="would overwrite"):
        write(out, ["a"], overwrite=True, inputs=[out / "a"])
    write(out, ["a"], inputs=[out / "b"])
    assert contents(out)["b"] == "old"


def test_files_and_folders_in_each_others_place(out):
    with pytest.raises(InputError, match="it is a file"):
        write(out / "a", ["b"])
    with pytest.raises(InputError, match="replace mine "):
        write(out, ["mine/c"])
    write(out, ["mine/c"], overwrite=True)
    with pytest.raises(InputError, match="it is a folder"):
        write(out, ["mine"], overwrite=True)


@pytest.mark.parametrize("damage", ["", "[]", '{"a": 1}'])
def test_a_damaged_record_is_no_dead_end(out, damage):
    (out / RECORD).write_text(damage)
    with pytest.raises(InputError, match="--overwrite"):
        write(out, ["a"])
    write(out, ["a"], overwrite=True)
    write(out, ["a"])


def test_an_interruption_changes_nothing(out):
    before = contents(out), sorted(out.iterdir())
    for folder in (out, out / "new" / "deeper"):
        with pytest.raises(KeyboardInterrupt):
            write(folder, ["a"], fault=KeyboardInterrupt)
    assert (contents(out), sorted(out.iterdir())) == before


def test_a_failure_half_way_through_the_moves_is_undone(out, monkeypatch):
    before, replace = (contents(out), (out / RECORD).read_text()), Path.replace

    def locked(source, target):
        if source.parts[-2:] == ("new", "b"):
            raise PermissionError(13, "Permission denied", str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="Permission denied"):
        write(out, ["a", "b"])
    assert (contents(out), (out / RECORD).read_text()) == before


def test_a_second_run_is_refused_while_the_first_holds_the_folder(out):
    with claimed(out, "one", ["a"]):
        for _ in range(2):  # A refusal must not free the lock.
            with pytest.raises(InputError, match="another run is writing"):
                write(out, ["c"], kind="two", overwrite=True)
    write(out, ["c"], kind="two")


KILLED = """
import os, sys
from pathlib import Path
from papers.files.folders import claimed
moves, replace = iter(range(int(sys.argv[2]))), Path.replace
Path.replace = lambda *both: os._exit(9) if next(moves, None) is None else replace(*both)
with claimed(Path(sys.argv[1]), "one", []) as output, output.staged() as folder:
    for name in "ac":
        (folder / name).write_text("killed")
"""


@pytest.mark.parametrize("moves", range(6))
def test_a_run_that_is_killed_at_any_move_leaves_no_obstacle(out, moves):
    assert subprocess.run([sys.executable, "-c", KILLED, out, str(moves)]).returncode == 9
    write(out, ["a", "c"])
    assert sorted(os.listdir(out)) == [RECORD, "a", "c", "mine"]  # noqa: PTH208
