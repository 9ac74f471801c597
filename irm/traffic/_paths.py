"""Paths in flat arrays, and the column generation that renews them."""

import numpy as np

from irm.traffic._compiled import compiled
from manifolds._numerics.arrays import Array


@compiled
def add_flows(lengths: Array, links: Array, flows: Array, totals: Array) -> None:
    k = 0
    for path in range(flows.size):
        for link in links[k : k + lengths[path]]:
            totals[link] += flows[path]
        k += lengths[path]


@compiled
def _trace(tree: Array, node: int, tails: Array, buffer: Array) -> Array:
    """The links from the root of `tree` to `node`, as the end of `buffer`."""
    k = buffer.size
    while tree[node] >= 0:
        k -= 1
        buffer[k], node = tree[node], tails[tree[node]]
    return buffer[k:]


@compiled
def renew(
    first_path: Array,
    first_link: Array,
    links: Array,
    flows: Array,
    targets: Array,
    rows: Array,
    least: Array,
    trees: Array,
    tails: Array,
    costs: Array,
) -> tuple[Array, Array, Array, Array, float]:
    """Drop the empty paths of some pairs, and add a shortest one where none of the rest is.

    Returns the new counts, lengths, links and flows, and what the trips pay beyond the least.
    """
    counts = np.zeros(targets.size, np.int32)
    room = first_path[-1] - first_path[0] + targets.size
    lengths, new_flows = np.empty(room, np.int32), np.zeros(room)
    buffer = np.empty(trees.shape[1], np.int32)
    old_size = first_link[first_path[-1]] - first_link[first_path[0]]
    new_links, paths, end, excess = np.empty(old_size, np.int32), 0, 0, 0.0
    for pair in range(targets.size):
        low, high = first_path[pair], first_path[pair + 1]
        if end + first_link[high] - first_link[low] + buffer.size > new_links.size:
            new_links = np.concatenate((new_links, new_links, buffer))
        has_shortest = False
        for path in range(low, high):
            if flows[path] > 0:
                cost = 0.0  # summed in Dijkstra's order, so a shortest path has no excess at all
                for k in range(first_link[path], first_link[path + 1]):
                    cost += costs[links[k]]
                    new_links[end] = links[k]
                    end += 1
                lengths[paths], new_flows[paths] = (
                    first_link[path + 1] - first_link[path],
                    flows[path],
                )
                excess += flows[path] * (cost - least[pair])
                has_shortest |= cost <= least[pair]
                paths, counts[pair] = paths + 1, counts[pair] + 1
        if not has_shortest:
            shortest = _trace(trees[rows[pair]], targets[pair], tails, buffer)
            for link in shortest:
                new_links[end] = link
                end += 1
            lengths[paths] = shortest.size
            paths, counts[pair] = paths + 1, counts[pair] + 1
    return counts, lengths[:paths], new_links[:end].copy(), new_flows[:paths], excess
