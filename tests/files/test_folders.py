from pathlib import Path

import pytest

from papers import InputError
from papers.files.folders import files_in, staged


def contents(folder):
    return {name: (folder / name).read_text() for name in files_in(folder)}


def write(out, names, outdated=(), fault=None):
    with staged(out, outdated) as folder:
        for name in names:
            (folder / name).write_text("new")
        if fault:
            raise fault


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("a", "b", "mine"):
        (tmp_path / "out" / name).write_text("old")
    return tmp_path / "out"


def test_success_replaces_only_the_earlier_output(out):
    (out.parent / "outside").write_text("old")
    write(out, ["a"], outdated=["b", "../outside"])
    assert contents(out.parent) == {"out/a": "new", "out/mine": "old", "outside": "old"}


def test_an_interruption_changes_nothing(out):
    before = contents(out)
    for folder in (out, out / "new" / "deeper"):
        with pytest.raises(KeyboardInterrupt):
            write(folder, ["a"], fault=KeyboardInterrupt)
    assert contents(out) == before
    assert len(list(out.iterdir())) == len(before)


def test_a_failure_half_way_through_the_moves_is_undone(out, monkeypatch):
    before, replace = contents(out), Path.replace

    def locked(source, target):
        if source.parts[-2:] == ("new", "b"):
            raise PermissionError(13, "Permission denied", str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="Permission denied"):
        write(out, ["a", "b"])
    assert contents(out) == before


def test_a_file_is_no_folder(out):
    with pytest.raises(InputError, match="it is a file"):
        write(out / "a", ["b"])
