import pytest

from papers.lab import undecided
from papers.lab.run import Run
from papers.studies.comparison import spoofed_sites
from papers.studies.comparison.contest import together
from papers.studies.comparison.settings import Settings


@pytest.mark.slow
def test_each_method_works_on_its_own_fault_and_only_the_joint_fit_on_both(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")
    run = Run(Settings(trials=7, pmu_rates=(0,), pmu_offsets=(1e-7, 3e-4)))
    trials = together(spoofed_sites.both_faults(run), spoofed_sites.other_points(run))
    medians = trials.query("pmus == 'every bus'").groupby(["share", "spread", "method"])["error"]
    ratios = medians.median().unstack()
    ratios = ratios.div(ratios["oracle"], axis=0)
    assert ratios.loc[(0, 3e-4), "offsets alone"] == pytest.approx(1, rel=1e-3)
    assert ratios.loc[(0.05, 1e-7), "robust alone"] < 1.5
    both = ratios.loc[(0.05, 3e-4)]
    assert both["joint"] < 1.5 < 5 < min(both["robust alone"], both["offsets alone"])
    assert len(spoofed_sites.figure(run.settings, trials).data) == 14
    assert [claim.where for claim in spoofed_sites.claims(run.settings, trials)] == [
        "This book"
    ] * 2


def test_the_words_follow_the_network_and_the_trials(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")
    run = Run(Settings(trials=1, pmu_network="case14", pmu_rates=(0.2,), pmu_offsets=(1e-4,)))
    trials = together(spoofed_sites.both_faults(run), spoofed_sites.other_points(run))
    figure = spoofed_sites.figure(run.settings, trials)
    assert "on case14" in figure.caption
    assert "times" not in undecided.spoken(figure.shows)
    assert "16 buses" not in spoofed_sites.commentary(run.settings, trials).text
