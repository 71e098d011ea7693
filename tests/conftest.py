from copy import deepcopy
from functools import cache

import pytest
from hypothesis import settings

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
