"""One exhibit alone, an edited experiment, and sweeps."""

import os
import signal
import subprocess
import sys

import pandapower
import pandas as pd
import psutil
import pytest

import papers as library
from papers.files.folders import files_in
from papers.lab import run as runs
from papers.publish import catalogue
from papers.publish.evaluation import Evaluator
from papers.publish.record import read_claims, read_record
from papers.publish.selection import select

CHAPTER = "linear_bad_data"
SMALL = {"trials": 5, "readings": 30, "states": 5, "lams": [0.5, 3, 9]}
OPTIONS = [word for name, value in SMALL.items() for word in ("-p", name, str(value))]
SWEEP = ["sweep", CHAPTER, *OPTIONS, "--only", "fig4", "--out", "out"]


@pytest.fixture(autouse=True)
def one_job(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")


@pytest.fixture
def edit(tmp_path, monkeypatch):
    def write(old, new):
        source = catalogue.source(CHAPTER).read_text(encoding="utf-8")
        assert source.count(old) == 1
        (tmp_path / f"{CHAPTER}.py").write_text(source.replace(old, new), encoding="utf-8")
        monkeypatch.setattr(catalogue, "source", lambda name: tmp_path / f"{name}.py")

    return write


def test_a_figure_needs_its_own_experiment_and_brings_its_claim():
    selection = select(CHAPTER, ["fig4"])
    assert selection.names == ["fig4", "mix_beats_both"]
    assert sum(each.calls("run.simulate") for each in selection.statements) == 1
    assert "cvxpy" not in "".join(each.text for each in selection.statements)
    assert [c["id"] for c in Evaluator(select(CHAPTER, ["alpha"])).result(SMALL).claims] == [
        "alpha"
    ]
    with pytest.raises(library.InputError, match="did you mean 'fig4'"):
        select(CHAPTER, ["fig_4"])


NOISE = "noise = rng.standard_normal(s.readings)"
METHODS = "for lam in s.lams}\n"


@pytest.mark.parametrize(
    ("old", "new", "curves"),
    [
        (NOISE, "noise = rng.laplace(0, 0.5**0.5, s.readings)", 3),
        (METHODS, METHODS + 'methods["mine"] = lambda H, y: np.linalg.lstsq(H, y)[0]\n', 4),
    ],
)
def test_an_edited_experiment_is_drawn_but_does_not_pass_as_the_papers(edit, old, new, curves):
    (before,) = Evaluator(select(CHAPTER, ["fig4"])).result({}).claims
    edit(old, new)
    result = Evaluator(select(CHAPTER, ["fig4", "limits"])).result(SMALL)
    claims = {claim["id"]: claim for claim in result.claims}
    assert (before["verdict"], before["edited"]) == ("reproduced", False)
    assert [claims[name]["edited"] for name in ("mix_beats_both", "limits")] == [True, False]
    (edited,) = Evaluator(select(CHAPTER, ["fig4"])).result({}).claims
    assert (edited["verdict"], edited["outcome"]) == ("inconclusive", True)
    assert result.tables["fig4"]["method"].nunique() == curves
    assert len(result.figures["fig4"].legends[0].texts) == curves + 1


def test_an_exhibit_is_found_in_an_edited_or_a_new_cell(edit):
    last = "close_up=True)\n"
    edit(last, 'close_up=False)\n\n# %%\npapers.lab.Table("mine", shares.head(), "Mine.")\n')
    for name in ("fig4", "mine"):
        assert name in Evaluator(select(CHAPTER, [name])).result(SMALL).tables


@pytest.mark.slow
def test_an_edit_of_the_parameters_cell_counts_and_is_recorded(edit, papers, tmp_path):
    edit("delta = 0.5 ", "delta = 0.3 ")
    for options, delta in (((), 0.3), (("-p", "delta", 0.5), 0.5)):
        assert papers("run", CHAPTER, *options, "--only", "fig2", "--out", "out")[0] == 0
        assert read_record(tmp_path / "out")["parameters"]["delta"] == delta
        page = (tmp_path / f"out/{CHAPTER}.html").read_text(encoding="utf-8")
        assert f"at δ = {delta}." in page
        assert ("This run changed" in page) == (delta != 0.5)


@pytest.mark.slow
def test_a_network_file_is_recorded_by_its_whole_path_but_not_shown_so(papers, tmp_path):
    (tmp_path / "my nets").mkdir()
    pandapower.to_json(library.read_network("case9"), "my nets/<b>.json")
    options = ["-p", "network", "my nets/<b>.json", "--only", "fig5"]
    assert papers("run", CHAPTER, *options, "--out", "out")[0] == 0
    page = (tmp_path / f"out/{CHAPTER}.html").read_text(encoding="utf-8")
    assert "The network &lt;b&gt;.json." in page
    assert str(tmp_path) not in page
    assert list(read_record(tmp_path / "out")["inputs"]) == [str(tmp_path / "my nets/<b>.json")]


def test_a_sweep_repeats_only_the_experiments_that_a_parameter_affects(monkeypatch):
    ran, simulate = [], runs.side_by_side
    monkeypatch.setattr(
        runs, "side_by_side", lambda e, seed: ran.append(e[0].name) or simulate(e, seed)
    )
    evaluator = Evaluator(select(CHAPTER, ["fig3", "fig4"]), swept=["sigma", "wrong"])
    for sigma, wrong in ((0.1, 2), (0.5, 2), (0.1, 3), (0.5, 3)):
        values = SMALL | {"sigma": sigma, "wrong": wrong}
        result = evaluator.result(values)
    assert sorted(ran) == ["gaussian noise"] * 2 + ["gaussian share"] * 2
    fresh = Evaluator(select(CHAPTER, ["fig3", "fig4"])).result(values)
    assert result.claims == fresh.claims
    for name, table in fresh.tables.items():
        pd.testing.assert_frame_equal(result.tables[name], table, check_exact=True)


@pytest.mark.slow
def test_the_command_the_function_and_a_sweep_agree(papers, tmp_path):
    assert (
        papers("run", CHAPTER, *OPTIONS, "-p", "sigma", 0.2, "--only", "fig4", "--out", "one")[0]
        == 0
    )
    assert [name for name in files_in(tmp_path / "one") if "/" in name] == [
        *("figures/fig4.pdf", "figures/fig4.png", "tables/fig4.csv")
    ]
    stored = pd.read_csv("one/tables/fig4.csv", float_precision="round_trip")
    result = library.run(CHAPTER, only="fig4", sigma=0.2, **SMALL)
    pd.testing.assert_frame_equal(result.tables["fig4"], stored, check_exact=True)
    assert result.claims == read_claims(tmp_path / "one")
    result.figures["fig4"].savefig(tmp_path / "fig4.svg")

    over = ["--over", "sigma", "[0.2, 1]", "--over", "rhos", "[[0, 0.1], [0.1]]"]
    assert papers(*SWEEP, *over, "--only", "fig3")[0] == 0
    swept = pd.read_csv("out/tables/fig4.csv", float_precision="round_trip")
    point = swept.query("sigma == 0.2 and rhos == '[0.1]'")
    assert point["error"].tolist() == stored.query("rho == 0.1")["error"].tolist()
    assert list(pd.read_csv("out/tables/fig3.csv"))[:4] == ["sigma", "rhos", "method", "fig3_sigma"]
    claims = pd.read_csv("out/claims.csv").query("id == 'mix_beats_both'")
    assert claims["sigma"].tolist() == [0.2, 0.2, 1, 1]
    assert claims["measured"].iloc[0] == pytest.approx(result.claims[0]["measured"])
    page = (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert (page.count("<h2"), page.count("<img"), page.count("here at every point")) == (2, 1, 1)


@pytest.mark.slow
def test_an_interrupted_sweep_keeps_its_points_and_goes_on(papers, tmp_path):
    over = ["--over", "seed", str(list(range(12))), "--over", "max_iterations", "5"]
    command = [sys.executable, "-u", "-m", "papers", *SWEEP, *over, "--jobs", "2"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        assert job.stdout.readline().startswith("point 1 of 12: seed = 0")
        workers = psutil.Process(job.pid).children(recursive=True)
        os.kill(job.pid, signal.SIGINT)
        assert "repeat the command" in job.communicate()[1]
    assert [
        w for w in psutil.wait_procs(workers, 20)[1] if w.status() != psutil.STATUS_ZOMBIE
    ] == []
    kept = len(pd.read_csv("out/claims.csv"))
    assert 1 <= kept < 12
    assert f"Only {kept} of the 12 points" in (tmp_path / "out/index.html").read_text()
    code, out, _ = papers(*SWEEP, *over)
    assert (code, out.count("\npoint ")) == (0, 12 - kept)
    assert pd.read_csv("out/claims.csv")["seed"].tolist() == list(range(12))


@pytest.mark.parametrize(
    ("over", "cause"),
    [
        (["sigm", "[1]"], "did you mean 'sigma'"),
        (["sigma", "[1, -1]"], "parameter sigma = -1"),
        (["sigma", "[]"], "takes a list"),
        (["sigma", "[1"], "takes a list"),
        (["trials", "[1]"], "trials is given twice"),
        (["sigma", "1", "--only", "fig44"], "did you mean 'fig4'"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(papers, tmp_path, over, cause):
    code, _, errors = papers(*SWEEP, "--over", *over)
    assert (code, errors.count("\n"), cause in errors) == (2, 1, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_function_names_bad_input():
    with pytest.raises(library.InputError, match="did you mean 'sigma'"):
        library.run(CHAPTER, "fig2", sigm=1)
    with pytest.raises(library.InputError, match="name or a file"):
        library.run(CHAPTER, "fig2", network=library.read_network("case9"))
