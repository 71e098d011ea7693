"""The compiled AC equations.

Each meter sees the voltage U of its own bus and a current I = sum of a[j] V[j] over one row of
admittances. All kinds of reading are functions of U and I.
"""

import numpy as np

from papers.arrays import Complex, Indices, Vector
from papers.compiled import compiled

V, VA, P, Q, I, IA, PHI, PF = range(8)  # noqa: E741
BUS = 0
# Below this share of its largest term a current is rounding error, and has no direction.
NO_CURRENT = 1e-12

Rows = tuple[Indices, Indices, Complex]


@compiled
def admittance_rows(
    kind: Indices,
    place: Indices,
    index: Indices,
    ends: Indices,
    admittance: Complex,
    shunt: Complex,
) -> Rows:
    """Return each meter's row as CSR arrays, sorted by bus; ``ends`` has shape (branches, 2)."""
    # The branch ends at each bus, as a linked list.
    head, following = np.full(len(shunt), -1), np.empty(ends.size, np.intp)
    degree = np.zeros(len(shunt), np.intp)
    for terminal in range(ends.size):
        bus = ends[terminal // 2, terminal % 2]
        following[terminal], head[bus] = head[bus], terminal
        degree[bus] += 1
    room = 0
    for i in range(len(kind)):
        room += 1 + degree[index[i]] if place[i] == BUS else 2
    starts = np.zeros(len(kind) + 1, np.intp)
    buses, values = np.empty(room, np.intp), np.empty(room, np.complex128)
    for i in range(len(kind)):
        first = last = starts[i]
        if place[i] == BUS:
            last = _insert(buses, values, first, last, index[i], shunt[index[i]])
            terminal = head[index[i]] if kind[i] >= P else -1
        else:
            terminal = 2 * index[i] + place[i] - 1
        while terminal >= 0:
            branch, end = terminal // 2, terminal % 2
            for side in range(2):
                value = admittance[branch, end, side]
                last = _insert(buses, values, first, last, ends[branch, side], value)
            terminal = following[terminal] if place[i] == BUS else -1
        starts[i + 1] = last
    return starts, buses[: starts[-1]], values[: starts[-1]]


@compiled
def _insert(
    buses: Indices, values: Complex, first: int, last: int, bus: int, value: complex
) -> int:
    at = first
    while at < last and buses[at] < bus:
        at += 1
    if at < last and buses[at] == bus:
        values[at] += value
        return last
    for p in range(last, at, -1):
        buses[p], values[p] = buses[p - 1], values[p - 1]
    buses[at], values[at] = bus, value
    return last + 1


@compiled
def polar(x: Vector, angle_state: Indices) -> tuple[Vector, Vector]:
    """Split a state into magnitudes and angles; ``angle_state`` is -1 for an angle held at zero."""
    angle = np.zeros(len(angle_state))
    for bus in range(len(angle)):
        if angle_state[bus] >= 0:
            angle[bus] = x[angle_state[bus]]
    return x[len(x) - len(angle) :], angle


@compiled
def _directions(angle: Vector) -> Complex:
    direction = np.empty(len(angle), np.complex128)
    for bus in range(len(angle)):
        direction[bus] = complex(np.cos(angle[bus]), np.sin(angle[bus]))
    return direction


@compiled(error_model="numpy")
def readings(
    x: Vector,
    angle_state: Indices,
    kind: Indices,
    site: Indices,
    centre: Vector,
    starts: Indices,
    buses: Indices,
    values: Complex,
) -> Vector:
    """Return h(x), with each angle within half a turn of its ``centre``."""
    magnitude, angle = polar(x, angle_state)
    direction = _directions(angle)
    h = np.empty(len(kind))
    for i in range(len(kind)):
        current = 0j
        for p in range(starts[i], starts[i + 1]):
            current += values[p] * direction[buses[p]] * magnitude[buses[p]]
        if P <= kind[i] <= Q:
            power = direction[site[i]] * magnitude[site[i]] * current.conjugate()
            h[i] = power.real if kind[i] == P else power.imag
        elif kind[i] == V:
            h[i] = magnitude[site[i]]
        elif kind[i] == I:
            h[i] = abs(current)
        else:
            phase = angle[site[i]] if kind[i] == VA else np.arctan2(current.imag, current.real)
            if kind[i] >= PHI:
                phase = angle[site[i]] - phase
            turns = np.rint((phase - centre[i]) / (2 * np.pi))
            h[i] = abs(np.cos(phase)) if kind[i] == PF else phase - 2 * np.pi * turns
    return h


@compiled(error_model="numpy")
def derivatives(
    x: Vector,
    angle_state: Indices,
    kind: Indices,
    site: Indices,
    starts: Indices,
    buses: Indices,
    values: Complex,
    angle_slot: Indices,
    magnitude_slot: Indices,
    size: int,
) -> Vector:
    """Return the Jacobian's ``size`` entries; the slots say where each bus of each row goes."""
    magnitude, angle = polar(x, angle_state)
    direction = _directions(angle)
    # The derivatives by angles that are no states go to one spare slot.
    data = np.zeros(size + 1)
    for i in range(len(kind)):
        if kind[i] < P:
            data[magnitude_slot[starts[i]] if kind[i] == V else angle_slot[starts[i]]] = 1.0
            continue
        current, largest = 0j, 0.0
        for p in range(starts[i], starts[i + 1]):
            term = values[p] * direction[buses[p]] * magnitude[buses[p]]
            current += term
            largest = max(largest, abs(term.real) + abs(term.imag))
        # The reading changes by Re(by_current dI + by_voltage dU).
        by_current, by_voltage = 0j, 0j
        if kind[i] <= Q:
            turn = 1 + 0j if kind[i] == P else 1j
            by_current = turn * direction[site[i]].conjugate() * magnitude[site[i]]
            by_voltage = (turn * current).conjugate()
        elif abs(current) > NO_CURRENT * largest:
            by_current = abs(current) / current if kind[i] == I else -1j / current
            if kind[i] >= PHI:
                lag = direction[site[i]] * abs(current) / current
                by_lag = 1.0 if kind[i] == PHI else -np.sign(lag.real) * lag.imag
                by_current *= -by_lag
                by_voltage = -1j * by_lag / (direction[site[i]] * magnitude[site[i]])
        for p in range(starts[i], starts[i + 1]):
            bus = buses[p]
            slope = by_current * values[p] + (by_voltage if bus == site[i] else 0j)
            slope *= direction[bus]
            data[magnitude_slot[p]] = slope.real
            data[angle_slot[p]] = -slope.imag * magnitude[bus]
    return data[:size]


@compiled
def sparse_slots(
    starts: Indices, buses: Indices, angle_state: Indices, first_magnitude: int
) -> tuple[Indices, Indices, Indices, Indices]:
    """Return the Jacobian's CSR pattern, and the two slots of each entry of the rows."""
    size = len(buses)
    for bus in buses:
        size += angle_state[bus] >= 0
    indptr, indices = np.zeros(len(starts), np.int32), np.empty(size, np.int32)
    angle_slot, magnitude_slot = np.full(len(buses), size), np.empty(len(buses), np.intp)
    slot = 0
    for i in range(len(starts) - 1):
        for p in range(starts[i], starts[i + 1]):
            if angle_state[buses[p]] >= 0:
                angle_slot[p], indices[slot] = slot, angle_state[buses[p]]
                slot += 1
        for p in range(starts[i], starts[i + 1]):
            magnitude_slot[p], indices[slot] = slot, first_magnitude + buses[p]
            slot += 1
        indptr[i + 1] = slot
    return indptr, indices, angle_slot, magnitude_slot  # type: ignore[return-value]
