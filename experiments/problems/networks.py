"""Five public road networks, and a check of link flows that shares no code with the solver.

The files are those of https://github.com/bstabler/TransportationNetworks, by the Transportation
Networks for Research Core Team. They are not part of this project.
"""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from irm.traffic import read_tntp

#: The best known objective, and the factors of toll and distance.
NETWORKS = {
    "SiouxFalls": (4231335.28710744, 0, 0),
    "Winnipeg": (827911.494629963, 0, 0),
    "Barcelona": (1265654.92203176, 0, 0),
    "ChicagoSketch": (17313018.7387477, 0.02, 0.04),
    "berlin-center": (None, 0, 0),
}


def load(folder, name):
    files = (Path(folder) / f"{name}_{part}.tntp" for part in ("net", "trips"))
    return read_tntp(*files, *NETWORKS[name][1:])


def tolls(net):
    return net.toll_factor * net.toll + net.distance_factor * net.length


def objective(net, flows):
    rise = net.b * (flows / net.capacity) ** net.power / (net.power + 1)
    return float(flows @ (net.free_flow_time * (1 + rise) + tolls(net)))


def imbalance(net, flows):
    """The most by which a node's links and trips fail to balance, over the total demand."""
    nodes = np.concatenate([net.head, net.tail, net.destination, net.origin])
    amounts = np.concatenate([flows, -flows, -net.demand, net.demand])
    balance = np.bincount(np.unique(nodes, return_inverse=True)[1], amounts)
    return np.abs(balance).max() / net.demand.sum()


def relative_gap(net, flows):
    costs = net.free_flow_time * (1 + net.b * (flows / net.capacity) ** net.power) + tolls(net)
    nodes = np.union1d(net.tail, net.head)
    tail, head = np.searchsorted(nodes, [net.tail, net.head])
    by_cost = np.argsort(costs)
    cheapest = by_cost[np.unique((tail * nodes.size + head)[by_cost], return_index=True)[1]]
    passable, least = net.tail >= (net.first_thru_node or -np.inf), 0.0
    for origin in np.intersect1d(net.origin, nodes):
        links = cheapest[(passable | (net.tail == origin))[cheapest]]
        graph = sparse.csr_array((costs[links], (tail[links], head[links])), (nodes.size,) * 2)
        distances = dijkstra(graph, indices=np.searchsorted(nodes, origin))
        own = (net.origin == origin) & (net.demand > 0)
        least += net.demand[own] @ distances[np.searchsorted(nodes, net.destination[own])]
    return 1 - least / (flows @ costs)
