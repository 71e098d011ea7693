"""Bad meters: hold any method's flags against observability, and against other meters."""

from dataclasses import replace

import numpy as np

from papers.arrays import Indices, Mask, any_in, counts_in
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution, usual_readings
from papers.estimators.identification import with_ambiguous_groups
from papers.estimators.observability import removable
from papers.estimators.result import Fit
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
    if (usual := usual_readings(problem)) is None:
        usual = problem.model.h(problem.x0)
    return with_ambiguous_groups(problem.model, problem.y, problem.sigma, usual, fit)


def in_clusters(topology: Topology, readings: Readings, suspects: Mask) -> Mask:
    """Mark the ``suspects`` that crowd the two ends of one branch, in one snapshot or each row."""
    node, ends = topology.node[readings.vertex], topology.node[topology.elements.ends]
    every = np.arange(topology.network.n_buses)
    start, end = np.concatenate([ends, np.column_stack([every, every])]).T

    def around(marks: Mask) -> Indices:
        counts = counts_in(node, marks, len(every))
        return counts[..., start] + counts[..., end] * (start != end)

    crowds = around(suspects)
    if crowds.max() < CLUSTER:
        return np.zeros(suspects.shape, bool)
    # A hub collects some by chance.
    read = readings.stated < np.inf
    share = suspects.sum(axis=-1, keepdims=True) / read.sum(axis=-1, keepdims=True)
    crowded = crowds >= CLUSTER + np.floor(2 * np.minimum(share, USUAL_SHARE) * around(read))
    return (
        suspects
        & (any_in(start, crowded, len(every)) | any_in(end, crowded, len(every)))[..., node]
    )
