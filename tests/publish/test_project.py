import re
import subprocess
import sys
import tomllib
from importlib.metadata import distributions, version

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import papers
from papers.publish.addresses import repository
from papers.resources import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = dict(
    line.lower().replace("_", "-").split("==")
    for line in (ROOT / "constraints.txt").read_text().splitlines()
    if not line.startswith("#")
)


@pytest.mark.parametrize(
    ("schema", "path"),
    [("github-workflows", ".github/workflows/book.yml"), ("citation-file-format", "CITATION.cff")],
)
def test_a_file_follows_its_schema(schema, path):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", schema, ROOT / path]
    assert subprocess.run(command).returncode == 0


def test_the_citation_names_this_version():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    assert cited == version("state-estimation-papers")


def test_every_dependency_has_a_pin_that_it_accepts():
    for wanted in map(
        Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]
    ):
        assert PINS[wanted.name.lower()] in wanted.specifier


def test_every_pin_installs_on_the_oldest_python_that_the_project_accepts():
    oldest = PROJECT["requires-python"].removeprefix(">=")
    pythons = {
        package.name: SpecifierSet(package.metadata.get("Requires-Python", ""))
        for package in distributions()
        if PINS.get(canonicalize_name(package.name)) == package.version
    }
    assert len(pythons) > len(PINS) / 2
    assert [name for name, accepted in pythons.items() if oldest not in accepted] == []


def test_addresses_come_from_the_environment_alone(monkeypatch):
    for name in ("GITHUB_REPOSITORY", "GITHUB_SERVER_URL", "BINDER_URL"):
        monkeypatch.delenv(name, raising=False)
    assert repository() is None
    monkeypatch.setenv("GITHUB_REPOSITORY", "owner/name")
    monkeypatch.setenv("GITHUB_SHA", "abc")
    assert repository().binder.endswith("/v2/gh/owner/name/abc")
    monkeypatch.setenv("GITHUB_SERVER_URL", "https://git.example")
    assert (repository().url, repository().binder) == ("https://git.example/owner/name", None)


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "book/manual/api.md").read_text(encoding="utf-8")
    for name in papers.__all__:
        assert getattr(papers, name).__doc__
        assert re.search(rf"papers\.{name}\b", reference), name
