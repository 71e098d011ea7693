import os
import subprocess
import sys
from typing import get_args

import pytest

from papers import cli
from papers.estimators.methods import METHODS
from papers.publish import catalogue
from papers.studies.your_grid.settings import Settings as YourGrid


def test_help_loads_no_heavy_package():
    trace = [sys.executable, "-X", "importtime", "-m", "papers", "--help"]
    done = subprocess.run(trace, capture_output=True, text=True, check=True)
    assert "estimate" in done.stdout
    assert not [name for name in ("numpy", "pandas", "pydantic", "yaml") if name in done.stderr]


def test_the_command_and_the_chapter_offer_the_librarys_methods(capsys):
    with pytest.raises(SystemExit):
        cli._parser().parse_args(["estimate", "--help"])
    shown = "".join(capsys.readouterr().out.split())
    assert all("".join(f"{m.name} ({m.label})".split()) in shown for m in METHODS.values())
    assert get_args(YourGrid.model_fields["method"].annotation) == tuple(METHODS)


def test_list_shows_every_parameter(papers):
    code, out, _ = papers("list")
    assert code == 0
    for chapter in catalogue.chapters():
        assert f"{chapter}: " in out
        for name, _, meaning in catalogue.parameters(chapter):
            assert f"  {name} = " in out
            assert meaning


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("linear_bad_dta", "did you mean 'linear_bad_data'"),
        ("your_grid -p trails 5", "did you mean 'trials'"),
        ("your_grid -p trials many", "parameter trials = 'many'"),
        ("your_grid -p seed -1e3", "parameter seed"),
        ("your_grid -p seed 1 -p seed 2", "seed is given twice"),
        ("your_grid -p readings absent.csv", "absent.csv"),
        ("your_grid --jobs 0", "--jobs"),
        ("your_grid --jobs 2 --scheduler x", "not allowed with"),
        ("your_grid -f absent.yaml", "cannot read absent.yaml"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(papers, tmp_path, arguments, message):
    code, _, errors = papers("run", *arguments.split(), "--out", "out")
    assert (code, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("- 1", "name: value"),
        ("seed: [", "not valid YAML"),
        ("seed: 1\nseed: 2", "given twice"),
        ("sead: 1", "did you mean 'seed'"),
        ("seed: !!python/name:os.sep", "not valid YAML"),
    ],
)
def test_a_bad_parameter_file(papers, tmp_path, content, message):
    (tmp_path / "p.yaml").write_text(content)
    code, _, errors = papers("run", "your_grid", "-f", "p.yaml", "--out", "out")
    assert (code, errors.count("\n")) == (2, 1)
    assert message in errors


def test_output_that_does_not_fit_the_terminal_is_escaped():
    script = "from papers import cli; cli._list = lambda _: print('Süd'); cli.main(['list'])"
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", script], env=ascii_only, capture_output=True)
    assert done.stdout.strip() == rb"S\xfcd"
