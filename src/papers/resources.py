"""Where the notebooks, the book's sources and the data are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; a checkout keeps them beside src/.
ROOT = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parents[1]
BOOK = ROOT / "book"
DATA = ROOT / "data"
NOTEBOOKS = ROOT / "notebooks"


def data_file(name: str) -> Path:
    """Return the path of a file in ``data/``.

    Spell ``name`` out in the calling code: that is how the build learns who depends on the file.
    """
    return DATA / name
