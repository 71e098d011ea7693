"""The compiled AC equations.

Each meter sees the voltage U of its own bus and a current I = sum of a[j] V[j] over one row of
admittances. All kinds of reading are functions of U and I.

The kernels of voltages and powers keep to real arithmetic, and so also run on
:mod:`~papers.lanes`.
"""

from typing import Any

import numpy as np

from papers.arrays import Complex, Indices, Offsets, Vector
from papers.compiled import compiled, intp, leaf
from papers.lanes import cos, rint, sin, zeros_like

V, VA, P, Q, I, IA, PHI, PF = range(8)  # noqa: E741
BUS = 0
# Below this share of its largest term a current is rounding error, and has no direction.
NO_CURRENT = 1e-12

Rows = tuple[Offsets, Offsets, Complex]
# Of each bus: the angle with its cosine and sine, the magnitude, the real and the imaginary part.
Phasors = tuple[Vector, Vector, Vector, Vector, Vector, Vector]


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
    starts = np.zeros(len(kind) + 1, np.uint32)
    buses, values = np.empty(room, np.uint32), np.empty(room, np.complex128)
    for i in range(len(kind)):
        first = last = intp(starts[i])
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
    buses: Offsets, values: Complex, first: int, last: int, bus: int, value: complex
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


@compiled(fastmath={"contract"}, nogil=True)
def set_powers(
    x: Vector,
    angle_state: Indices,
    kind: Indices,
    site: Indices,
    centre: Vector,
    rows: Rows,
    h: Vector,
) -> None:
    """Set the voltages and powers in ``h``, each angle within half a turn of its ``centre``."""
    phasors = _phasors(x, angle_state, zeros_like(x, 5 * len(angle_state)))
    _set_powers(phasors, kind, site, centre, rows, h)


@leaf(fastmath={"contract"})
def _set_powers(
    phasors: Phasors, kind: Indices, site: Indices, centre: Vector, rows: Rows, h: Vector
) -> None:
    angle, _, _, magnitude, real, imag = phasors
    for i in range(len(kind)):
        own = np.uint64(site[i])
        if kind[i] == V:
            h[i] = magnitude[own]
        elif kind[i] == VA:
            h[i] = angle[own] - 2 * np.pi * rint((angle[own] - centre[i]) / (2 * np.pi))
        elif kind[i] <= Q:
            active, reactive = _current(rows, i, real, imag)
            if kind[i] == Q:
                active, reactive = -reactive, active
            h[i] = real[own] * active + imag[own] * reactive


@compiled(fastmath={"contract"}, nogil=True)
def set_power_derivatives(
    x: Vector,
    angle_state: Indices,
    kind: Indices,
    site: Indices,
    rows: Rows,
    slots: tuple[Indices, Indices],
    data: Vector,
) -> None:
    """Set the Jacobian's entries for voltages and powers; ``slots`` says where each goes."""
    phasors = _phasors(x, angle_state, zeros_like(x, 5 * len(angle_state)))
    _set_power_derivatives(phasors, kind, site, rows, slots, data)


@leaf(fastmath={"contract"})
def _set_power_derivatives(
    phasors: Phasors,
    kind: Indices,
    site: Indices,
    rows: Rows,
    slots: tuple[Indices, Indices],
    data: Vector,
) -> None:
    starts, real, imag = rows[0], phasors[4], phasors[5]
    for i in range(len(kind)):
        own = np.uint64(site[i])
        if kind[i] < P:
            data[slots[0][starts[i]]] = 1.0 if kind[i] == VA else 0.0
            data[slots[1][starts[i]]] = 1.0 if kind[i] == V else 0.0
        elif kind[i] <= Q:
            active, reactive = _current(rows, i, real, imag)
            if kind[i] == P:
                by = real[own], -imag[own], active, -reactive
            else:
                by = imag[own], real[own], -reactive, -active
            _set_row(rows, i, own, phasors, by, slots, data)


@compiled(inline="always")
def _phasors(x: Vector, angle_state: Indices, room: Vector) -> Phasors:
    n = len(angle_state)
    angle, cosine, sine = room[:n], room[n : 2 * n], room[2 * n : 3 * n]
    magnitude, real, imag = x[len(x) - n :], room[3 * n : 4 * n], room[4 * n :]
    for bus in range(n):
        if angle_state[bus] >= 0:
            angle[bus] = x[angle_state[bus]]
        cosine[bus], sine[bus] = cos(angle[bus]), sin(angle[bus])
        real[bus], imag[bus] = magnitude[bus] * cosine[bus], magnitude[bus] * sine[bus]
    return angle, cosine, sine, magnitude, real, imag


@compiled(inline="always")
def _current(rows: Rows, i: int, real: Vector, imag: Vector) -> tuple[Any, Any]:
    starts, buses, values = rows
    active, reactive = 0.0, 0.0
    for p in range(starts[i], starts[i + 1]):
        g, b, bus = values[p].real, values[p].imag, buses[p]
        active += g * real[bus] - b * imag[bus]
        reactive += g * imag[bus] + b * real[bus]
    return active, reactive


@compiled(inline="always")
def _set_row(
    rows: Rows,
    i: int,
    own: Any,
    phasors: Phasors,
    by: tuple[Any, Any, Any, Any],
    slots: tuple[Indices, Indices],
    data: Vector,
) -> None:
    """The reading changes by Re(a dI + b dU); ``by`` holds both parts of a, and then of b."""
    starts, buses, values = rows
    _, cosine, sine, magnitude, _, _ = phasors
    for p in range(starts[i], starts[i + 1]):
        g, b, bus = values[p].real, values[p].imag, buses[p]
        one, other = by[0] * g - by[1] * b, by[0] * b + by[1] * g
        if bus == own:
            one, other = one + by[2], other + by[3]
        data[slots[0][p]] = -(one * sine[bus] + other * cosine[bus]) * magnitude[bus]
        data[slots[1][p]] = one * cosine[bus] - other * sine[bus]


@compiled
def set_currents(
    x: Vector,
    angle_state: Indices,
    kind: Indices,
    site: Indices,
    centre: Vector,
    rows: Rows,
    h: Vector,
) -> None:
    """Do for currents, their angles and power factors what :func:`set_powers` does."""
    angle, _, _, _, real, imag = _phasors(x, angle_state, np.zeros(5 * len(angle_state)))
    for i in range(len(kind)):
        if kind[i] < I:
            continue
        active, reactive = _current(rows, i, real, imag)
        if kind[i] == I:
            h[i] = np.hypot(active, reactive)
            continue
        phase = np.arctan2(reactive, active)
        if kind[i] >= PHI:
            phase = angle[site[i]] - phase
        turns = np.rint((phase - centre[i]) / (2 * np.pi))
        h[i] = abs(np.cos(phase)) if kind[i] == PF else phase - 2 * np.pi * turns


@compiled
def set_current_derivatives(
    x: Vector,
    angle_state: Indices,
    kind: Indices,
    site: Indices,
    rows: Rows,
    slots: tuple[Indices, Indices],
    data: Vector,
) -> None:
    """Set their entries of the Jacobian, except where no current flows."""
    starts, buses, values = rows
    phasors = _phasors(x, angle_state, np.zeros(5 * len(angle_state)))
    _, cosine, sine, magnitude, real, imag = phasors
    for i in range(len(kind)):
        if kind[i] < I:
            continue
        own, current, largest = np.uint64(site[i]), 0j, 0.0
        for p in range(starts[i], starts[i + 1]):
            term = values[p] * complex(real[buses[p]], imag[buses[p]])
            current += term
            largest = max(largest, abs(term.real) + abs(term.imag))
        if not abs(current) > NO_CURRENT * largest:
            continue
        by_current, by_voltage = abs(current) / current if kind[i] == I else -1j / current, 0j
        if kind[i] >= PHI:
            direction = complex(cosine[own], sine[own])
            lag = direction * abs(current) / current
            by_lag = 1.0 if kind[i] == PHI else -np.sign(lag.real) * lag.imag
            by_current *= -by_lag
            by_voltage = -1j * by_lag / (direction * magnitude[own])
        by = by_current.real, by_current.imag, by_voltage.real, by_voltage.imag
        _set_row(rows, i, own, phasors, by, slots, data)


@compiled
def sparse_slots(
    starts: Offsets, buses: Offsets, angle_state: Indices, first_magnitude: int
) -> tuple[Indices, Indices, Indices, Indices]:
    """Return the Jacobian's CSR pattern, and the two slots of each entry of the rows."""
    size = len(buses)
    for bus in buses:
        size += angle_state[bus] >= 0
    indptr, indices = np.zeros(len(starts), np.int32), np.empty(size, np.int32)
    # The derivatives by angles that are no states go to one spare slot.
    angle_slot = np.full(len(buses), size, np.uint32)
    magnitude_slot = np.empty(len(buses), np.uint32)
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
