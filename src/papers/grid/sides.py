"""What lies on each side of a bus coupler."""

from collections import defaultdict

from papers.arrays import Indices, Mask


class CouplerSides:
    def __init__(self, couplers: Indices, closed: Mask) -> None:
        self._couplers = couplers
        self._links: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._known: dict[tuple[int, int], list[int] | None] = {}
        for coupler in closed.nonzero()[0].tolist():
            one, other = couplers[coupler].tolist()
            self._links[one].append((coupler, other))
            self._links[other].append((coupler, one))

    def of(self, coupler: int, end: int) -> list[int] | None:
        """Return the vertices that other couplers join to the vertex ``end`` of this one.

        None if they reach its other end too: nothing tells how a flow divides among ideal paths.
        """
        if (coupler, end) not in self._known:
            side, seen = [end], {end}
            for vertex in side:
                beyond = {far for link, far in self._links[vertex] if link != coupler} - seen
                seen |= beyond
                side += sorted(beyond)
            bypassed = seen.issuperset(self._couplers[coupler].tolist())
            self._known[coupler, end] = None if bypassed else side
        return self._known[coupler, end]
