import signal

import pytest

from papers import cli


@pytest.fixture
def papers(capsys, monkeypatch, tmp_path):
    """Call the command in an empty folder; return its exit code, output and errors."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (cli.main([str(word) for word in arguments]), *capsys.readouterr())
