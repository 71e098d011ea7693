import signal
from pathlib import Path

import pytest
import yaml

from papers import cli


@pytest.fixture(scope="session")
def formats():
    """The columns and fields of format version 1."""
    return yaml.safe_load((Path(__file__).parent / "formats.yaml").read_text(encoding="utf-8"))


@pytest.fixture
def command(monkeypatch):
    """Run ``papers`` with these words, and return its exit code."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    return lambda *words: cli.main([str(word) for word in words])
