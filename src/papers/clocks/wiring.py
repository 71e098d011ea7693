"""Which voltages are the state, and which branches a meter at a user's bus reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from papers.arrays import Indices, Mask
from papers.clocks.sensors import one_or_many
from papers.errors import InputError
from papers.grid import Network, load_case
from papers.grid.topology import from_pandapower


class Terminal(NamedTuple):
    """A bus of the :class:`Network`, and the branches that start and that end at the user's bus."""

    node: int
    starting: Indices
    ending: Indices


@dataclass(frozen=True, eq=False)
class Wiring:
    """A :class:`Network` as its user names it."""

    network: Network
    #: The user's buses, and the network's bus for each.
    labels: Indices
    node: Indices
    #: Where each branch ends, as places in ``labels``; -1 if it is out of service.
    ends: Indices
    #: The network's buses whose voltages are the state.
    kept: Mask
    #: The voltages of all the network's buses are ``spread @ state``.
    spread: sparse.csr_array
    hertz: float | None = None

    def terminals(self, buses: ArrayLike) -> list[Terminal]:
        given = one_or_many("buses", buses)
        if len(given) == 0 or not np.isin(given, self.labels).all():
            wanted = f"positions from 0 to {len(self.labels) - 1}"
            wanted = wanted if self.hertz is None else "in the index of net.bus"
            raise InputError(f"buses must be {wanted}, not {buses!r}")
        terminals = []
        for place in (given[:, None] == self.labels).argmax(axis=1):
            if not self.kept[self.node[place]]:
                raise InputError(f"bus {self.labels[place]} is out of service or has no supply")
            starting, ending = (np.flatnonzero(end == place) for end in self.ends.T)
            terminals.append(Terminal(int(self.node[place]), starting, ending))
        return terminals

    def same_grid(self, other: "Wiring") -> bool:
        """Compare by content, because each sensor converts a pandapower network anew."""
        ours, theirs = (
            (each.kept, each.network.ends, each.network.admittance, each.network.shunt)
            for each in (self, other)
        )
        return all(map(np.array_equal, ours, theirs))


def wiring_of(network: Any) -> Wiring:
    if isinstance(network, Mapping):
        return _from_pandapower(network)
    if isinstance(network, str):
        network = load_case(network).network
    if not isinstance(network, Network):
        raise InputError(
            "network must be a pandapower network, a case's name or a Network, not "
            f"{type(network).__name__}"
        )
    buses, same = np.arange(network.n_buses), sparse.eye_array(network.n_buses, format="csr")
    return Wiring(network, buses, buses, network.ends, buses >= 0, same)


def state_buses(network: Any) -> Indices:
    """Return the bus of each state of :func:`pmu_sensor` and :func:`scada_sensor`.

    The states follow the rows of ``net.bus``. A bus that is out of service or has no supply has no
    state. Buses joined by closed switches share one, which is listed under the first of them.

    Parameters
    ----------
    network : pandapowerNet, str or Network
        The grid, which is left unchanged, or a case's name.

    Returns
    -------
    ndarray, shape (n,)
        Indices of ``net.bus``; for a name or a ``Network``, the positions 0 to n - 1.

    Examples
    --------
    >>> import pandapower as pp
    >>> from papers import clocks
    >>> net = pp.create_empty_network()
    >>> _ = pp.create_buses(net, 3, vn_kv=20, index=[7, 3, 5])
    >>> _ = pp.create_ext_grid(net, 7)
    >>> _ = pp.create_line(net, 7, 3, 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    >>> _ = pp.create_switch(net, 3, 5, "b")
    >>> clocks.state_buses(net).tolist()
    [7, 3]
    """
    wiring = wiring_of(network)
    nodes, first = np.unique(wiring.node, return_index=True)
    return wiring.labels[first[wiring.kept[nodes]]]


def _from_pandapower(net: Any) -> Wiring:
    topology = from_pandapower(net)
    network, elements, node = topology.network, topology.elements, topology.node[: len(net.bus)]
    # A network that names no slack at all is taken as supplied.
    live = topology.in_service & (topology.supplied[network.island] | ~topology.supplied.any())
    kept = live & np.isin(np.arange(network.n_buses), node)
    # No current enters a three-winding transformer's star point, so its neighbours set its voltage.
    own = network.ybus.diagonal()
    star = np.divide(-1, own, out=np.zeros_like(own), where=live & ~kept & (own != 0))
    spread = sparse.diags_array(kept.astype(float)) + sparse.diags_array(star) @ network.ybus
    return Wiring(
        network,
        net.bus.index.to_numpy(np.intp),
        node,
        np.where(elements.in_service[:, None], elements.ends, -1),
        kept,
        sparse.csr_array(spread)[:, np.flatnonzero(kept)],
        float(net.f_hz),
    )
