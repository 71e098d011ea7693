from copy import deepcopy
from functools import cache

import pandas as pd
import pytest
from hypothesis import settings

from papers.lab.run import Run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shipped_cases_are_read_once():
    """pandapower takes a second to read a case, and the tests ask for the same few many times."""
    from pandapower.networks import power_system_test_cases as cases

    read = cache(cases.from_json)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cases, "from_json", lambda *path, **options: deepcopy(read(*path, **options)))
        yield


@pytest.fixture
def every_parameter_matters(monkeypatch):
    """Check that each parameter, at its value in ``cases``, changes what an experiment gives."""
    monkeypatch.setenv("PAPERS_JOBS", "1")

    def check(settings_type, base, cases):
        assert set(cases) == set(settings_type.model_fields)

        def result(experiment, **changes):
            outcome = experiment(Run(settings_type.checked(base | changes)))
            return outcome.to_csv() if isinstance(outcome, pd.DataFrame) else repr(outcome)

        unchanged = cache(result)
        for name, (value, experiment) in cases.items():
            assert result(experiment, **{name: value}) != unchanged(experiment), name
        # Otherwise any two runs would differ, whatever the parameter.
        for experiment in {experiment for _, experiment in cases.values()}:
            assert result(experiment) == unchanged(experiment)

    return check
