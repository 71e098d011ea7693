from functools import partial

import numpy as np
import pandas as pd
import pytest

from papers.errors import InputError
from papers.studies.comparison import advice, breakdown, contest, spoofed_sites, standings, targets
from papers.studies.comparison.settings import Settings

SMALL = {"trials": 1, "networks": ["case9"], "held_out": "case9", "rates": [0.1], "snapshots": 2}


@pytest.mark.slow
def test_every_parameter_changes_the_result(every_parameter_matters):
    changes = {
        "seed": 1,
        "trials": 2,
        "networks": ["case14"],
        "sigma_power": 0.02,
        "sigma_voltage": 0.002,
        "smallest_error": 5,
        "largest_error": 90,
        "rho": 0.1,
    }
    conditions = {name: (value, contest.main_round) for name, value in changes.items()}
    conditions |= {
        "snapshots": (5, partial(contest.contest, labels=["persistent"], trials=1)),
        "held_out": ("case14", targets.experiment),
        "rates": ([0.2], breakdown.experiment),
    }
    conditions["pmu_rates"] = [0.1], spoofed_sites.experiment
    conditions["pmu_offsets"] = [3e-5], spoofed_sites.experiment
    every_parameter_matters(Settings, SMALL | {"pmu_rates": [0], "pmu_offsets": [1e-5]}, conditions)


def test_error_sizes_must_be_in_order():
    with pytest.raises(InputError, match="smallest_error"):
        Settings.checked({"smallest_error": 50})


def draws(count, **factors):
    """Each method's errors scatter around its factor, on draws that differ far more."""
    rng = np.random.default_rng(0)
    shared = np.exp(2 * rng.normal(size=count))
    errors = {m: f * shared * np.exp(0.3 * rng.normal(size=count)) for m, f in factors.items()}
    rows = pd.DataFrame(errors).melt(var_name="method", value_name="error")
    return rows.assign(network="net", scenario="random")


@pytest.mark.parametrize(
    ("count", "factor", "standing"),
    [(200, 0.7, "ahead"), (200, 1, "level"), (200, 1.3, "behind"), (4, 1, "undecided")],
)
def test_a_standing_is_given_only_where_the_draws_decide_it(count, factor, standing):
    [duel] = standings.duels(draws(count, robust=factor, lav=1, wls=30), "robust")
    assert (duel.rival, duel.standing) == ("lav", standing)


def test_advice_is_decided_and_names_only_what_estimate_takes():
    factors = {"robust": 1, "lnr": 1, "lav": 1.5, "mixed": 1.5, "lnet": 1.5, "wls": 30, "gm": 0.1}
    many, few = (advice.table(draws(count, **factors)).data.iloc[0] for count in (300, 3))
    assert many.tolist() == ["random", "robust, lnr", "wls"]
    assert few.tolist() == ["random", "undecided", "wls"]
