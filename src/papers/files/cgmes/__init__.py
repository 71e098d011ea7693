"""Read a grid in CGMES, through pandapower's importer."""

from papers.files.cgmes.importing import from_cgmes

__all__ = ["from_cgmes"]
