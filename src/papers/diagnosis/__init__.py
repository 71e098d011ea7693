"""Estimate the state of a pandapower network, and name the meters to distrust."""

from papers.diagnosis.prepared import PreparedNetwork, estimate, prepare
from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.simulation import simulate_readings

__all__ = ["Estimate", "PreparedNetwork", "estimate", "prepare", "simulate_readings"]
