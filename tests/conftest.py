from functools import cache

import pandas as pd
import pytest
from hypothesis import settings

from papers.lab.run import Run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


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
