"""Where this copy of the book is hosted, if the environment says so."""

import os
from dataclasses import dataclass
from urllib.parse import quote, urlsplit


@dataclass(frozen=True)
class Repository:
    url: str
    binder: str | None


def repository() -> Repository | None:
    """Return the repository that GitHub Actions' variables name, with its Binder launcher."""
    name, server = os.environ.get("GITHUB_REPOSITORY"), os.environ.get("GITHUB_SERVER_URL")
    if not name:
        return None
    server = (server or "https://github.com").rstrip("/")
    revision = quote(os.environ.get("GITHUB_SHA") or "HEAD", safe="")
    hub = os.environ.get("BINDER_URL", "https://mybinder.org").rstrip("/")
    # Binder's "gh" provider reaches github.com only.
    public = urlsplit(server).hostname == "github.com"
    binder = f"{hub}/v2/gh/{quote(name)}/{revision}" if hub and public else None
    return Repository(f"{server}/{quote(name)}", binder)
