"""The record of a run: what it takes to run it again."""

import hashlib
import json
import os
import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

import papers
from papers.files.folders import files_in

RECORD = "run.json"
PARAMETERS = "parameters.yaml"
DISTRIBUTION = "state-estimation-papers"


def package_versions() -> dict[str, str]:
    """Return the version of each package that the project asks for by name."""
    required = [line for line in metadata.requires(DISTRIBUTION) or () if "extra ==" not in line]
    names = sorted(re.split(r"[^\w.-]", line)[0] for line in required)
    return {name: metadata.version(name) for name in names}


def from_here(value: Any) -> Any:
    """Return a parameter with its files' paths from the working folder, as a page shows them."""
    if isinstance(value, list):
        return [from_here(each) for each in value]
    if isinstance(value, str) and Path(value).is_absolute() and Path(value).is_file():
        with suppress(ValueError):  # On Windows, it may lie on another drive.
            return os.path.relpath(value)
    return value


def input_digests(parameters: dict[str, Any]) -> dict[str, str]:
    """Return a digest of each file or folder that the parameters name by its whole path."""
    values = [v for each in parameters.values() for v in (each if type(each) is list else [each])]
    digests = {}
    for path in (Path(value) for value in values if isinstance(value, str)):
        if path.is_absolute() and path.exists():
            digest = hashlib.sha256()
            for file in [path / name for name in files_in(path)] if path.is_dir() else [path]:
                with file.open("rb") as content:
                    digest.update(hashlib.file_digest(content, "sha256").digest())
            digests[str(path)] = digest.hexdigest()[:16]
    return digests


def write_record(folder: Path, parameters: dict[str, Any], **facts: Any) -> None:
    """Describe the run that filled ``folder``."""
    (folder / PARAMETERS).write_text(yaml.safe_dump(parameters, sort_keys=False), encoding="utf-8")
    record = {
        **facts,
        "parameters": parameters,
        "inputs": input_digests(parameters),
        "version": papers.__version__,
        "python": platform.python_version(),
        "packages": package_versions(),
        "files": files_in(folder),
    }
    (folder / RECORD).write_text(json.dumps(record, indent=2, default=str) + "\n", encoding="utf-8")


def read_record(folder: Path) -> dict[str, Any]:
    """Return the record in ``folder``, or nothing if no run of ours left one there."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and {"packages", "files"} <= set(record) else {}


def read_claims(folder: Path) -> list[dict[str, Any]]:
    return json.loads((folder / "claims.json").read_bytes())
