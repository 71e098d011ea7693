from pathlib import Path

import pytest
import yaml


@pytest.fixture(scope="session")
def formats():
    """The columns and fields of format version 1."""
    return yaml.safe_load((Path(__file__).parent / "formats.yaml").read_text(encoding="utf-8"))
