"""What users stored with the release still opens, and what they read from a result is there."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

import papers
from papers.publish import catalogue
from papers.resources import BOOK

HERE = Path(__file__).parent
STORED = sorted(HERE.glob("parameters/*.yaml"))
CHOICES = yaml.safe_load((HERE / "interface.yaml").read_text(encoding="utf-8"))["parameter_choices"]
each_stored = pytest.mark.parametrize("stored", STORED, ids=lambda path: path.stem)


def misfits(record, types):
    """Return the released fields that ``record`` lacks, or holds in another type."""
    return [n for n in types if n not in record or type(record[n]).__name__ not in types[n]]


@each_stored
def test_stored_parameters_keep_their_values(stored):
    values, settings = catalogue.read_parameters([stored]), catalogue.settings_type(stored.stem)
    assert values.items() <= settings.checked(values).model_dump(mode="json").items()
    following = {name for name, field in settings.model_fields.items() if field.default_factory}
    assert not following & set(settings.checked(values).changed())


@pytest.mark.parametrize("version", ["version1", "version2"])
def test_a_released_run_can_be_compared(version, command, capsys):
    assert command("diff", HERE / "runs" / version, HERE / "runs/version2/tables/fig4.csv") == 0
    assert command("diff", HERE / "runs" / version, HERE / "runs/version2") == (
        version < "version2"
    )
    changed = "claim iteration_converges: verdict corrected against not_reproduced"
    assert (changed in capsys.readouterr().out) == (version == "version1")


@pytest.mark.site
def test_the_book_still_has_the_released_numbers(command):
    released = HERE / "runs/version2/tables/fig4.csv"
    assert command("diff", released, BOOK / "chapters/linear_bad_data") == 0


@pytest.mark.parametrize("chapter", CHOICES)
def test_a_parameter_keeps_its_choices(chapter):
    for name, choices in CHOICES[chapter].items():
        for choice in choices:
            settings = catalogue.settings_type(chapter).checked({name: choice})
            assert getattr(settings, name) in (choice, (choice,))


def assert_released_format(run, chapter, formats):
    record = json.loads((run / "run.json").read_bytes())
    assert misfits(record, formats["run"]) == []
    assert {f"{chapter}.html", f"{chapter}.ipynb", "parameters.yaml"} <= set(record["files"])
    claims = json.loads((run / "claims.json").read_bytes())
    assert claims
    assert [misfits(claim, formats["claim"]) for claim in claims] == [[]] * len(claims)
    assert {claim["verdict"] for claim in claims} <= set(formats["verdicts"])
    for correction in filter(None, (claim["correction"] for claim in claims)):
        valued = correction.keys() - {"reading", "holds"}
        assert set(formats["correction"] if valued else ["reading", "holds"]) <= set(correction)
    for name, columns in formats["chapter_tables"][chapter].items():
        assert set(columns) <= set(pd.read_csv(run / f"tables/{name}.csv")), name


@pytest.mark.slow
def test_stored_parameters_run(formats, tmp_path):
    """The quickest chapter's; `make test-install` runs those of the others."""
    stored = HERE / "parameters/your_grid.yaml"
    command = ["run", "your_grid", "-f", stored, "-p", "trials", "2", "--out", tmp_path]
    subprocess.run([sys.executable, "-m", "papers", *command], check=True)
    assert_released_format(tmp_path, "your_grid", formats)
    wanted = yaml.safe_load(stored.read_bytes()) | {"trials": 2}
    assert wanted.items() <= yaml.safe_load((tmp_path / "parameters.yaml").read_bytes()).items()


@pytest.mark.site
@each_stored
def test_the_books_runs_keep_the_format(stored, formats):
    assert_released_format(BOOK / "chapters" / stored.stem, stored.stem, formats)


def test_the_manual_lists_every_stored_field(formats):
    manual = (BOOK / "manual/rerunning.md").read_text(encoding="utf-8")
    fields = [*formats["claim"], *formats["correction"], *formats["run"]]
    assert [field for field in fields if f"`{field}`" not in manual] == []


def test_a_field_that_is_gone_or_has_another_type_is_seen():
    types = {"id": ["str"], "measured": ["float"], "note": ["str"]}
    assert misfits({"id": "a", "measured": "2", "more": 1}, types) == ["measured", "note"]


@pytest.mark.parametrize("timed", [False, True])
def test_the_columns_of_readings_and_results(timed, formats, command, tmp_path):
    net = papers.read_network("case9")
    simulated = papers.simulate_readings(net, bad=1, snapshots=2)
    assert set(formats["simulated_readings"]) <= set(simulated)
    readings = simulated[formats["readings"]]
    if not timed:
        readings = readings.query("time == 0").drop(columns="time")
    readings.to_csv(tmp_path / "readings.csv", index=False)
    read = papers.read_readings(tmp_path / "readings.csv")
    assert set(readings) <= set(read)
    assert read["value"].tolist() == pytest.approx(readings["value"].tolist())

    result = papers.estimate(net, read)
    for name, columns in formats["result"].items():
        assert set(columns) <= set(getattr(result, name)), name
    assert command("estimate", "case9", tmp_path / "readings.csv", "--out", tmp_path / "out") == 0
    assert (tmp_path / "out/report.html").is_file()
    for name, index in formats["index_columns"].items():
        wanted = {*formats["result"][name], *index, *["time"] * timed}
        assert wanted <= set(pd.read_csv(tmp_path / "out" / f"{name}.csv")), name
    wanted = {*formats["causes_file"], *formats["causes_file_of_a_series"] * timed}
    assert wanted <= set(pd.read_csv(tmp_path / "out/causes.csv"))
