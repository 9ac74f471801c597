"""Dijkstra's method, compiled.

SciPy's takes nearly all of the time on a large network. This one is faster, because a node with a
single way in skips the heap, and several threads can run it at once.
"""

import numpy as np

from irm.traffic._compiled import compiled
from manifolds._numerics.arrays import Array


@compiled
def grow(
    sources: Array, first: Array, links: Array, heads: Array, single: Array, costs: Array
) -> tuple[Array, Array]:
    """For each source and node: the least cost, and the last link of that path or −1.

    ``links[first[u] : first[u + 1]]`` leave the node u. `heads` and `costs` are in the order of
    `links`. No cost may be negative, so that each link enters the heap at most once.
    """
    shape = sources.size, single.size
    distances, trees = np.full(shape, np.inf), np.full(shape, -1, np.int32)
    keys, nodes = np.empty(links.size), np.empty(links.size, np.uint32)
    ready = np.empty(single.size, np.uint32)
    for row, source in enumerate(sources):
        least, tree = distances[row], trees[row]
        least[source], ready[0], waiting, size = 0.0, source, 1, 0
        while waiting or size:
            if waiting:
                waiting -= 1
                node = ready[waiting]
            else:
                key, node, size = keys[0], nodes[0], size - 1
                last, hole, child = keys[size], 0, 1
                while child < size:
                    child += keys[child + 1] < keys[child]
                    if keys[child] >= last:
                        break
                    keys[hole], nodes[hole] = keys[child], nodes[child]
                    hole, child = child, 2 * child + 1
                keys[hole], nodes[hole] = last, nodes[size]
                if key > least[node]:
                    continue
            reached = least[node]
            for j in range(first[node], first[node + 1]):
                head, key = heads[j], reached + costs[j]
                if key < least[head]:
                    least[head], tree[head] = key, links[j]
                    if single[head]:
                        ready[waiting] = head
                        waiting += 1
                        continue
                    hole, size = size, size + 1
                    while hole and keys[(hole - 1) >> 1] > key:
                        parent = (hole - 1) >> 1
                        keys[hole], nodes[hole] = keys[parent], nodes[parent]
                        hole = parent
                    keys[hole], nodes[hole] = key, head
    return distances, trees
