"""Averaging by messages between neighbours."""

from collections.abc import Iterator
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from papers.arrays import Matrix, finite_array, whole_number
from papers.errors import InputError

if TYPE_CHECKING:
    import networkx

SCHEMES = ("metropolis", "pairwise")


class Gossip:
    r"""How P sensors approximate an average: ``rounds`` steps of eq. (29),

    .. math:: y_p \leftarrow \sum_q W_{pq}\, y_q .

    Parameters
    ----------
    graph : networkx.Graph
        Connected and undirected. Node p is sensor p where the nodes are 0 to P - 1; other labels
        stand for the sensors in the order of ``graph.nodes``.
    rounds : int
        The steps that one average takes.
    scheme : {"metropolis", "pairwise"}
        With ``"metropolis"``, every link carries a message each way in every round, and
        :math:`W_{pq} = 1/(1 + \max(d_p, d_q))` for degrees d. With ``"pairwise"``, the two ends of
        one random link average their values.
    seed : int
        Fixes the random links.

    Examples
    --------
    >>> import networkx as nx
    >>> from papers import clocks
    >>> gossip = clocks.Gossip(nx.path_graph(3), rounds=30)
    >>> gossip.average([0.0, 0.0, 6.0]).round(3).tolist(), gossip.messages
    ([2.0, 2.0, 2.0], 120)
    """

    def __init__(
        self, graph: "networkx.Graph", rounds: int, scheme: str = "metropolis", seed: int = 0
    ) -> None:
        self.rounds = whole_number("rounds", rounds, least=1)
        self.seed = whole_number("seed", seed, least=0)
        if scheme not in SCHEMES:
            raise InputError(f"scheme must be one of {', '.join(SCHEMES)}, but it is {scheme!r}")
        self.scheme = scheme
        adjacency = _adjacency(graph)
        self.size = len(adjacency)
        self._links = np.argwhere(np.triu(adjacency))
        degrees = adjacency.sum(axis=1)
        if scheme == "metropolis":
            shares = adjacency / (1 + np.maximum.outer(degrees, degrees))
        else:
            shares = adjacency / (2 * max(len(self._links), 1))
        #: The mixing matrix of one round; for random links, its expectation.
        self.weights: Matrix = shares + np.diag(1 - shares.sum(axis=1))

    @property
    def second_eigenvalue(self) -> float:
        """The second largest modulus among the eigenvalues of ``weights``."""
        moduli = np.sort(np.abs(np.linalg.eigvalsh(self.weights)))
        return float(moduli[-2]) if self.size > 1 else 0.0

    @property
    def messages(self) -> int:
        """The number of messages that one average takes."""
        links = len(self._links)
        return 2 * self.rounds * (links if self.scheme == "metropolis" else min(links, 1))

    def average(self, values: ArrayLike) -> NDArray[Any]:
        """Average by gossip.

        Parameters
        ----------
        values : array_like, shape (P, ...)
            Row p starts at node p.

        Returns
        -------
        ndarray, shape (P, ...)
            What each node holds after the rounds.
        """
        held = finite_array("values", values, max(np.asarray(values, object).ndim, 1), complex)
        held = held if np.iscomplexobj(values) else held.real
        self.require_size(len(held))
        return apply_mixing(next(self.exchanges()), held)

    def exchanges(self) -> Iterator[Matrix]:
        """Go through one average after another.

        Returns
        -------
        iterator of ndarray, shape (P, P)
            The product of the rounds' mixing matrices, for each average.
        """
        if self.scheme == "metropolis" or self.size == 1:
            yield from repeat(np.linalg.matrix_power(self.weights, self.rounds))
        rng = np.random.default_rng(self.seed)
        while True:
            product = np.eye(self.size)
            for p, q in self._links[rng.integers(len(self._links), size=self.rounds)]:
                product[p] = product[q] = (product[p] + product[q]) / 2
            yield product

    def require_size(self, sensors: int) -> None:
        """Raise ``InputError`` unless the graph has a node for each sensor.

        Parameters
        ----------
        sensors : int
            The number of sensors.
        """
        if sensors != self.size:
            raise InputError(f"the graph has {self.size} nodes for {sensors} sensors")


def checked_gossip(gossip: Gossip | None, sensors: int) -> Gossip | None:
    if gossip is None:
        return None
    if not isinstance(gossip, Gossip):
        raise InputError(f"gossip must be Gossip(graph, rounds), not a {type(gossip).__name__}")
    gossip.require_size(sensors)
    return gossip


def apply_mixing(mixing: Matrix, values: NDArray[Any]) -> NDArray[Any]:
    """Apply ``mixing`` along the first axis, in real arithmetic also for complex values."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    return (mixing @ flat.view(float)).view(values.dtype).reshape(-1, *values.shape[1:])


def _adjacency(graph: "networkx.Graph") -> Matrix:
    import networkx

    if not isinstance(graph, networkx.Graph) or graph.is_directed() or len(graph) == 0:
        raise InputError("graph must be an undirected networkx graph with at least one node")
    nodes = list(range(len(graph))) if set(graph) == set(range(len(graph))) else list(graph)
    reached = networkx.node_connected_component(graph, nodes[0])
    if len(reached) < len(nodes):
        apart = [node for node in nodes if node not in reached]
        raise InputError(f"the graph is disconnected: node {nodes[0]!r} cannot reach {apart}")
    linked = networkx.to_numpy_array(graph, nodelist=nodes, weight=None) > 0
    np.fill_diagonal(linked, False)
    return linked.astype(float)
