import re

import nbformat
import pandas as pd
import pytest

import papers
from papers.resources import DATA, NOTEBOOKS
from papers.studies.your_grid import drill, findings, inputs
from papers.studies.your_grid.sample import sample_readings
from papers.studies.your_grid.settings import SAMPLE_NETWORK, Settings

SAMPLE = DATA / "your_grid_readings.csv"


def test_the_sample_file_is_what_the_code_makes():
    made = sample_readings(papers.read_network(SAMPLE_NETWORK))
    stored = papers.read_readings(SAMPLE).reset_index(drop=True)
    pd.testing.assert_frame_equal(stored, made, check_dtype=False, atol=2e-4)


@pytest.mark.slow
def test_every_parameter_changes_the_result(every_parameter_matters, tmp_path):
    def experiment(run):
        net = papers.read_network(run.settings.network)
        result = papers.estimate(net, inputs.load(run, net)[0], run.settings.method)
        return drill.experiment(run, net, result)

    fewer = tmp_path / "fewer.csv"
    fewer.write_text("\n".join(SAMPLE.read_text().splitlines()[:-5]))
    changes = {"seed": 1, "trials": 3, "network": "case14", "readings": str(fewer)}
    changes |= {"method": "wls", "error_size": 0.1}
    cases = {name: (value, experiment) for name, value in changes.items()}
    every_parameter_matters(Settings, base={"trials": 2}, cases=cases)


def test_the_page_shows_no_warning_for_the_sample_that_robust_repairs():
    cells = nbformat.read(NOTEBOOKS / "your_grid.ipynb", 4).cells
    (shown,) = (cell for cell in cells if cell.source == "inputs.warnings_shown(notes)")
    assert "Warning" not in str(shown.outputs)


def test_the_findings_name_the_pattern_of_each_planted_fault():
    result = papers.estimate(papers.read_network(SAMPLE_NETWORK), papers.read_readings(SAMPLE))
    reversed_leads, wrong_unit = "P line 4 from has the opposite sign", r"Q bus 20 reads \d{3,4} "
    shows = findings.suspect_table(result).shows
    assert reversed_leads in shows
    assert re.search(wrong_unit, shows)
    assert "V bus 14 is off by 7" in shows
