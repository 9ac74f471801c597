"""The network as its shortest paths need it."""

import numpy as np

from irm.traffic._network import Network, travels
from manifolds._numerics.arrays import Array

#: The entries of the shortest-path trees that one thread holds at once.
_TREE_ENTRIES = 2**18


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

        self.tails, heads = leaving(network.tail), np.searchsorted(numbers, network.head)
        order = np.argsort(self.tails, kind="stable")
        #: The open links, by their tails.
        self.outgoing = order[np.isfinite(network.free_flow_time[order])].astype(np.int32)
        first_outgoing = np.searchsorted(self.tails[self.outgoing], np.arange(self.size + 1))
        heads = heads[self.outgoing]
        #: The arguments of `_trees.grow`. Unsigned indices spare it the test for negative ones.
        self.adjacency = (
            first_outgoing.astype(np.uint32),
            self.outgoing,
            heads.astype(np.uint32),
            np.bincount(heads, minlength=self.size) == 1,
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
        _, starts, origin_of = np.unique(keys // self.size, return_index=True, return_inverse=True)
        sources, first_pair = leaving(origins[firsts][starts]), [*starts, keys.size]
        count = max(_TREE_ENTRIES // self.size, 1)
        #: For some origins at a time: their nodes, their pairs, and which of them each pair has.
        self.batches: list[tuple[Array, slice, Array]] = []
        for low in range(0, sources.size, count):
            pairs = slice(first_pair[low], first_pair[min(low + count, sources.size)])
            self.batches.append((sources[low : low + count], pairs, origin_of[pairs] - low))
