"""Estimate a state together with the unknown clock offsets of its sensors.

Describe each clock by a :class:`Sensor`, then call one of the fits. Whatever its method, a fit is
judged by a search of the offsets' whole ranges. An offset that the samples do not determine is
NaN. Where other offsets fit as well, ``rivals`` lists them and ``offset_std`` covers them. In both
cases an :class:`UnidentifiableWarning` says so.
"""

from papers.clocks.fits import alternate, gauss_newton, variable_projection
from papers.clocks.gossip import Gossip
from papers.clocks.identifiability import RankCounts, cramer_rao, pair_rank, rank_counts
from papers.clocks.information import Precision
from papers.clocks.joint import robust_static_fit
from papers.clocks.power import pmu_sensor, scada_sensor
from papers.clocks.result import ClockFit, UnidentifiableWarning
from papers.clocks.retiming import interleaved_fit, retiming_delays
from papers.clocks.sampling import sample
from papers.clocks.sensors import Sensor
from papers.clocks.static import static_fit
from papers.clocks.wiring import state_buses

__all__ = [
    "ClockFit",
    "Gossip",
    "Precision",
    "RankCounts",
    "Sensor",
    "UnidentifiableWarning",
    "alternate",
    "cramer_rao",
    "gauss_newton",
    "interleaved_fit",
    "pair_rank",
    "pmu_sensor",
    "rank_counts",
    "retiming_delays",
    "robust_static_fit",
    "sample",
    "scada_sensor",
    "state_buses",
    "static_fit",
    "variable_projection",
]
