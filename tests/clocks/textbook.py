"""The paper's formulas, written out bin by bin and node by node. They share no code with papers."""

import math

import numpy as np


def aliases(omega, cycle):
    """Eq. (6)."""
    return (
        np.pi
        - (np.pi - (omega - 2 * np.pi * np.arange(cycle)) / cycle + 1e-12) % (2 * np.pi)
        + 1e-12
    )


def bin_frequencies(bins):
    return 2 * np.pi * (np.arange(bins) - bins + 1) / bins


def extended(sensor, offset, omega, cycle, derivative=0):
    """Eq. (11), or its derivative by the offset, for the streams zeta[Q n + q]."""
    delays = offset - np.arange(0, cycle, sensor.factor)
    frequencies = aliases(omega, cycle)
    theta = np.exp(-1j * np.outer(delays, frequencies) - 1j * sensor.carrier * offset) / cycle
    return np.kron(theta * (-1j * (frequencies + sensor.carrier)) ** derivative, sensor.model)


def spectrum(sensor, omega, cycle):
    """Eq. (22)."""
    streams = cycle // sensor.factor
    z = np.hstack([sensor.samples[q::streams] for q in range(streams)])
    return np.exp(-1j * omega * np.arange(len(z))) @ z


def cycle_of(sensors):
    return math.lcm(*(sensor.factor for sensor in sensors))


def spectra(sensors, bins):
    return [[spectrum(s, w, cycle_of(sensors)) for w in bin_frequencies(bins)] for s in sensors]


def inverse_dft(blocks, cycle):
    """Turn the extended spectra of all bins into the state."""
    times = np.arange(cycle * len(blocks))
    waves = (
        np.exp(1j * np.outer(times, aliases(omega, cycle))) @ block.reshape(cycle, -1)
        for omega, block in zip(bin_frequencies(len(blocks)), blocks, strict=True)
    )
    return sum(waves) / len(times)


def central_iteration(sensors, data, offsets):
    """Eqs. (25) to (27): return each bin's state spectrum, the objective and its gradient."""
    cycle, blocks, objective, gradient = cycle_of(sensors), [], 0.0, np.zeros(len(sensors))
    for k, omega in enumerate(bin_frequencies(len(data[0]))):
        models = [extended(s, b, omega, cycle) for s, b in zip(sensors, offsets, strict=True)]
        normal = sum(H.conj().T @ H for H in models)
        X = np.linalg.solve(
            normal, sum(H.conj().T @ Z[k] for H, Z in zip(models, data, strict=True))
        )
        blocks.append(X)
        for p, (sensor, H) in enumerate(zip(sensors, models, strict=True)):
            residual = data[p][k] - H @ X
            objective += np.vdot(residual, residual).real
            slope = extended(sensor, offsets[p], omega, cycle, 1) @ X
            gradient[p] -= 2 * np.vdot(slope, residual).real
    return blocks, objective, gradient


class Node:
    """One agent of Algorithm 1. It is given its own sensor, and otherwise only messages."""

    def __init__(self, sensor, offset, cycle, bins, degree):
        self.sensor, self.offset, self.cycle, self.degree = sensor, offset, cycle, degree
        self.omegas = bin_frequencies(bins)
        self.data = [spectrum(sensor, omega, cycle) for omega in self.omegas]

    def begin(self):
        self.models = [extended(self.sensor, self.offset, w, self.cycle) for w in self.omegas]
        pairs = zip(self.models, self.data, strict=True)
        self.held = np.array([H.conj().T @ np.c_[H, Z] for H, Z in pairs])

    def message(self):
        return self.degree, self.held.copy()

    def receive(self, messages):
        self.held = self.held + sum(
            (held - self.held) / (1 + max(degree, self.degree)) for degree, held in messages
        )

    def finish(self, step, ridge, trusted):
        normals = [y[:, :-1] + ridge * np.diag(np.diag(y)) for y in self.held]
        self.blocks = [
            np.linalg.solve(G, y[:, -1]) for G, y in zip(normals, self.held, strict=True)
        ]
        gradient = sum(
            -2 * np.vdot(extended(self.sensor, self.offset, w, self.cycle, 1) @ X, Z - H @ X).real
            for w, H, Z, X in zip(self.omegas, self.models, self.data, self.blocks, strict=True)
        )
        if not trusted:
            self.offset = np.clip(self.offset - step * gradient, *self.sensor.offset_range)


def gossip_alternation(sensors, graph, rounds, offsets, step, ridges, bins):
    """Algorithm 1: return each node's state, the offsets and the number of messages."""
    cycle, sent = cycle_of(sensors), 0
    nodes = [Node(s, offsets[p], cycle, bins, graph.degree[p]) for p, s in enumerate(sensors)]
    for ridge in ridges:
        for node in nodes:
            node.begin()
        for _ in range(rounds):
            inboxes = [[nodes[q].message() for q in graph[p]] for p in range(len(nodes))]
            for node, inbox in zip(nodes, inboxes, strict=True):
                node.receive(inbox)
                sent += len(inbox)
        for p, node in enumerate(nodes):
            node.finish(step, ridge, trusted=p == 0)
    states = np.array([inverse_dft(node.blocks, cycle) for node in nodes])
    return states, np.array([node.offset for node in nodes]), sent


def nonlinear_residual(sensor, state, offset, cycle):
    """Eq. (37) in every bin, as one real vector; all sensors have the factor ``cycle``."""
    readings, times = np.array([sensor.model(x) for x in state]), np.arange(len(state))
    parts = []
    for omega in bin_frequencies(len(sensor.samples)):
        frequencies = aliases(omega, cycle)
        folded = np.exp(-1j * frequencies * offset) @ np.exp(-1j * np.outer(frequencies, times))
        parts.append(spectrum(sensor, omega, cycle) - folded @ readings / cycle)
    return np.concatenate(parts).view(float)


def gauss_newton_iteration(sensors, state, offsets, mixing, damping, step):
    """One pass of Algorithm 2 with difference quotients; ``mixing`` weighs each node's sums."""
    cycle, copies, h = sensors[0].factor, np.array([state] * len(sensors)), 1e-6
    for t in range(len(state)):
        sums = []
        for sensor, x, offset in zip(sensors, copies, offsets, strict=True):
            columns = []
            for direction in np.vstack([np.eye(x.shape[1]), 1j * np.eye(x.shape[1])]):
                nudge = h * np.outer(np.arange(len(x)) == t, direction)
                ahead, behind = (
                    nonlinear_residual(sensor, x + sign * nudge, offset, cycle) for sign in (1, -1)
                )
                columns.append((ahead - behind) / (2 * h))
            G = np.array(columns).T
            sums.append(G.T @ np.c_[G, nonlinear_residual(sensor, x, offset, cycle)])
        for x, held in zip(copies, np.tensordot(mixing, sums, 1), strict=True):
            d = np.linalg.solve(held[:, :-1] + damping * np.eye(len(held)), held[:, -1])
            x[t] -= d[: x.shape[1]] + 1j * d[x.shape[1] :]
    moved = [
        b - step * (np.sum(nonlinear_residual(s, x, b + h, cycle) ** 2)
                    - np.sum(nonlinear_residual(s, x, b - h, cycle) ** 2)) / (2 * h)
        for s, x, b in zip(sensors, copies, offsets, strict=True)
    ]  # fmt: skip
    return copies, np.r_[0, moved[1:]]
