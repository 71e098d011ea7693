"""Bad meters: hold any method's flags against observability, and against other meters."""

from dataclasses import replace

import numpy as np

from papers.arrays import Indices, Mask
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution
from papers.estimators.observability import removable
from papers.estimators.result import Fit
from papers.estimators.robust import with_ambiguous_groups
from papers.grid.topology import Topology

# A flagged reading this close to what the others imply, in deviations, is cleared.
AGREEING = 3.0
# So many flagged readings at the two ends of one branch are a cluster.
CLUSTER = 4
# Of bad meters.
USUAL_SHARE = 0.02


def with_flags_checked(problem: Problem, fit: Fit, by_size: bool) -> Fit:
    """Clear the flags of readings that observability needs, and add the ambiguous groups."""
    if not fit.bad.any():
        return fit
    flagged = np.flatnonzero(fit.bad & (problem.sigma > 0))
    order = flagged[np.argsort(-np.abs(fit.residual[flagged]) / problem.sigma[flagged])]
    fit = replace(fit, bad=removable(problem.model.jacobian(fit.x), problem.sigma, order))
    if not fit.converged:
        return fit
    if by_size:
        # A norm that favours sparse residuals heaps the errors of many forecasts on one of them.
        scores = np.abs(Solution(problem, fit).put_back)
        fit = replace(fit, bad=fit.bad & (scores > AGREEING))
    return with_ambiguous_groups(problem.model, problem.y, problem.sigma, problem.x0, fit)


def in_clusters(topology: Topology, vertex: Indices, suspects: Indices) -> Mask:
    """Mark the ``suspects`` that crowd the two ends of one branch, among all readings."""
    node, ends = topology.node[vertex], topology.node[topology.elements.ends]
    every = np.arange(topology.network.n_buses)
    start, end = np.concatenate([ends, np.column_stack([every, every])]).T

    def around(nodes: Indices) -> Indices:
        counts = np.bincount(nodes, minlength=len(every))
        return counts[start] + counts[end] * (start != end)

    # A hub collects some by chance.
    by_chance = min(len(suspects) / len(node), USUAL_SHARE) * around(node)
    crowded = around(node[suspects]) >= CLUSTER + np.floor(2 * by_chance)
    return np.isin(node[suspects], [start[crowded], end[crowded]])
