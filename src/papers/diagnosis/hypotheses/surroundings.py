"""Find what lies around a branch, at a cost that does not grow with the network."""

import numpy as np

from papers.arrays import Complex, Indices, Mask, Matrix
from papers.compiled import compiled, intp, leaf


@compiled
def spread_hops(firsts: Indices, others: Indices, nodes: Indices, most: int, hops: Indices) -> None:
    queue, head, tail = np.empty(len(hops) + len(nodes), np.intp), 0, 0
    for node in nodes:
        hops[node], queue[tail] = 0, node
        tail += 1
    while head < tail and hops[queue[head]] < most:
        node, head = queue[head], head + 1
        for other in others[firsts[node] : firsts[node + 1]]:
            if hops[other] > most:
                hops[other], queue[tail] = hops[node] + 1, other
                tail += 1


@compiled
def rows_seeing(
    start: int,
    end: int,
    own: int,
    by_terminal: tuple[Indices, Indices],
    coupler_flows: tuple[Indices, Indices, Complex],
    slopes: Complex,
    usable: Mask,
    flagged: Indices,
) -> tuple[Indices, Matrix]:
    """Return no rows if none sees the branch, whose terminals are ``own`` and the next."""
    firsts, by_place = by_terminal
    through, places, by_flow = coupler_flows
    sources = np.array([start, end, own, own + 1])
    room = len(flagged) + len(through)
    for place in sources:
        room += firsts[place + 1] - firsts[place]
    rows, found, count = np.empty(room, np.intp), np.zeros((room, 4)), intp(0)
    for k, place in enumerate(sources):
        for i in by_place[firsts[place] : firsts[place + 1]]:
            if usable[i] and slopes[i] != 0:
                count = _insert(rows, found, count, i, k % 2, slopes[i])
    for k in range(len(through)):
        if own <= places[k] <= own + 1 and usable[through[k]]:
            count = _insert(rows, found, count, through[k], places[k] - own, by_flow[k])
    for k in range(len(flagged) if count else 0):
        count = _insert(rows, found, count, flagged[k], intp(0), 0j)
    return rows[:count], found[:count]


@leaf()
def _insert(rows: Indices, slopes: Matrix, count: int, row: int, end: int, slope: complex) -> int:
    """Keep ``rows`` sorted, and return their new number."""
    at = 0
    while at < count and rows[at] < row:
        at += 1
    if at == count or rows[at] != row:
        for k in range(count, at, -1):
            rows[k] = rows[k - 1]
            for j in range(4):
                slopes[k, j], slopes[k - 1, j] = slopes[k - 1, j], 0.0
        rows[at], count = row, count + 1
    if slope != 0:
        slopes[at, 2 * end], slopes[at, 2 * end + 1] = slope.real, slope.imag
    return count
