"""The network as SciPy's shortest paths need it."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from irm.traffic._network import Network, travels
from manifolds._arrays import Array

#: The entries of the shortest-path trees that are held at once.
_TREE_ENTRIES = 2**20


class Graph:
    """Nodes are numbered from 0 here, and pairs are sorted by origin and then destination.

    A node that no path may pass through is two: links only enter one, and only leave the other.
    """

    def __init__(self, network: Network) -> None:
        numbers = np.union1d(network.tail, network.head)
        first = network.first_thru_node
        split = 0 if first is None else int(np.sum(numbers < first))
        self.size = numbers.size + split

        def leaving(nodes: Array) -> Array:
            index = np.searchsorted(numbers, nodes)
            return np.where(index < split, index + numbers.size, index)

        # The open links by their tails, with parallel ones side by side.
        tails, self.heads = leaving(network.tail), np.searchsorted(numbers, network.head)
        order = np.lexsort((self.heads, tails))
        self.outgoing = order[np.isfinite(network.free_flow_time[order])]
        self.first_outgoing = np.searchsorted(tails[self.outgoing], np.arange(self.size + 1))
        keys = (tails * self.size + self.heads)[self.outgoing]
        keys, self._bundles = np.unique(keys, return_index=True)
        self._pattern = (
            (keys % self.size).astype(np.int32),
            np.searchsorted(keys // self.size, np.arange(self.size + 1)).astype(np.int32),
        )

        trips = np.flatnonzero(travels(network))
        origins, destinations = network.origin[trips], network.destination[trips]
        keys = np.searchsorted(numbers, origins) * self.size + np.searchsorted(
            numbers, destinations
        )
        keys, firsts, pair_of = np.unique(keys, return_index=True, return_inverse=True)
        #: For each pair: its first entry among the network's trips, its demand, and its last node.
        self.entries = trips[firsts]
        self.demand = np.bincount(pair_of, network.demand[trips], keys.size).astype(float)
        self.targets = keys % self.size
        _, starts, self._origin_of = np.unique(
            keys // self.size, return_index=True, return_inverse=True
        )
        self._sources, self._first_pair = leaving(origins[firsts][starts]), [*starts, keys.size]

    def trees(self, costs: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """For some origins at a time: their pairs, the tree of each, its least cost, the trees."""
        # A stored zero is an edge to SciPy, but stored duplicates might be added up.
        weights = np.minimum.reduceat(costs[self.outgoing], self._bundles)
        matrix = sparse.csr_array((weights, *self._pattern), shape=(self.size, self.size))
        count = max(_TREE_ENTRIES // self.size, 1)
        for low in range(0, self._sources.size, count):
            sources = self._sources[low : low + count]
            distances, trees = dijkstra(matrix, indices=sources, return_predecessors=True)
            pairs = slice(self._first_pair[low], self._first_pair[low + sources.size])
            rows = self._origin_of[pairs] - low
            yield pairs, rows, distances[rows, self.targets[pairs]], trees
