"""The name under which released versions pickled an ``Estimate``, so that those files open."""

from papers.diagnosis.results.estimate import Estimate

__all__ = ["Estimate"]
