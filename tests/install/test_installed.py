"""Use the project as someone would who has no checkout."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pytest

from papers.resources import DATA, ROOT

pytestmark = pytest.mark.install

# File permissions bind root only once it gives up this capability.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


def call(*command, **options):
    subprocess.run([str(word) for word in command], check=True, **options)


def install(home, *arguments):
    call(sys.executable, "-m", "pip", "--python", home / "env", "install", "-q", *arguments)


@pytest.fixture(scope="module")
def home():
    """A folder with a new environment that holds the wheel."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        call(sys.executable, "-m", "build", "--wheel", "--outdir", folder / "dist", ROOT)
        call(sys.executable, "-m", "venv", "--without-pip", folder / "env")
        install(folder, "--no-compile", "-c", ROOT / "constraints.txt", *folder.glob("dist/*.whl"))
        yield folder


def installed_files(home):
    (package,) = home.glob("env/lib/*/site-packages/papers")
    files = (path for path in package.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(package): path.read_bytes() for path in files if path.is_file()}


def use(home, work, prefix=(), **options):
    work.mkdir()
    shutil.copy(DATA / "your_grid_readings.csv", work / "readings.csv")
    papers = [*prefix, home / "env/bin/papers"]
    call(*papers, "estimate", "case_ieee30", "readings.csv", "--out", "grid", cwd=work, **options)
    call(*papers, "run", "your_grid", "-p", "trials", 2, "--out", "run", cwd=work, **options)
    assert (work / "grid/report.html").is_file()
    assert json.loads((work / "run/claims.json").read_text())


def test_the_wheel_estimates_runs_the_released_parameters_and_builds_the_book(home):
    use(home, home / "wheel")
    assert list(home.glob("env/lib/*/site-packages/papers/**/*.nbi")), "no kernel was cached"
    papers = partial(call, home / "env/bin/papers", cwd=home / "wheel")
    stored = sorted((ROOT / "tests/release/parameters").glob("*.yaml"))
    assert stored
    # The book executes the one that is left out, and reuses the runs that are up to date.
    for path in (path for path in stored if path.stem != "your_grid"):
        papers(
            "run",
            path.stem,
            "-f",
            path,
            "-p",
            "trials",
            1,
            "--jobs",
            1,
            "--out",
            f"runs/{path.stem}",
        )
    papers("book", "--trials", 1, "--runs", "runs", "--out", "site")
    assert (home / "wheel/site/chapters/comparison.html").is_file()


def test_a_newcomers_method_joins_the_comparison_in_twenty_lines(home):
    manual = (ROOT / "book/manual/comparing.md").read_text(encoding="utf-8")
    example = manual.split("```python\n")[1].split("```")[0]
    assert len(example.splitlines()) <= 20
    (work := home / "newcomer").mkdir()
    check = "assert result.table['error_ratio'].max() < 4 and not result.table['failed'].any()"
    (work / "mine.py").write_text(f"{example}{check}\n")
    call(home / "env/bin/python", "mine.py", cwd=work)
    assert (work / "comparison.png").stat().st_size > 10_000


def test_a_git_url_installs_the_same_files_and_runs_read_only(home):
    from_wheel = installed_files(home)
    # A repository of the files as they are now, committed or not.
    listing = ["git", "-C", ROOT, "ls-files", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, text=True).splitlines():
        if (ROOT / name).is_file():
            (home / "repository" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, home / "repository" / name)
    git = ["git", "-C", home / "repository", "-c", "user.name=test", "-c", "user.email=test@test"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-q", "-m", "Copy"]):
        call(*git, *command)
    url = f"git+{(home / 'repository').as_uri()}"
    install(home, "--no-deps", "--force-reinstall", url)
    assert installed_files(home) == from_wheel

    for cached in home.glob("env/lib/*/site-packages/papers/**/*.nb[ic]"):
        cached.unlink()
    call("chmod", "-R", "a-w", home / "env")
    prefix = UNPRIVILEGED if os.geteuid() == 0 else ()
    try:
        use(
            home,
            home / "git",
            prefix,
            env={"PATH": os.defpath, "HOME": str(home / "env"), "PAPERS_JOBS": "1"},
        )
    finally:
        call("chmod", "-R", "u+w", home / "env")
    assert not list(home.glob("env/lib/*/site-packages/papers/**/*.nbi"))
