"""Trips on their paths: as the method holds them, and as a user gets them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irm._result import Result
from manifolds._numerics.arrays import Array


class Loading(NamedTuple):
    """Paths with their flows, sorted by pair, among them a shortest one for each pair."""

    #: The number of paths of each pair, the number of links of each path, and all those links.
    counts: Array
    lengths: Array
    links: Array
    flows: Array
    #: The flow on each link, Beckmann's objective, the cost of all trips, and the relative gap.
    x: Array
    f: float
    total: float
    gap: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assignment(Result):
    """What `assign` returns: a `Result` whose ``fun`` is Beckmann's objective.

    Attributes
    ----------
    flows, costs : array
        The flow on each link, which is also ``x``, and its generalized cost at that flow.
    gap : float
        The relative gap, which is also ``optimality``: the share of the cost of all trips that
        they would save on their shortest paths, if the costs stayed as they are.
    nit, njev, nfev : int
        Rounds of column generation, two-path steps, and trial steps of their line searches.
    history : numpy.recarray
        With the fields ``fun``, ``gap``, ``optimality``, ``steps`` and ``nfev``.

    Examples
    --------
    >>> from irm.traffic import Network, assign
    >>> roads = Network(tail=[1, 1], head=[2, 2], free_flow_time=[1, 2], capacity=1, b=1, power=1,
    ...                 origin=1, destination=2, demand=4)
    >>> assign(roads).paths(1, 2)
    [([0], 3.0), ([1], 1.0)]
    """

    costs: Array
    _pairs: tuple[Array, Array]
    _loading: Loading

    @property
    def flows(self) -> Array:
        return np.asarray(self.x)

    @property
    def gap(self) -> float:
        return self.optimality

    def paths(self, origin: int, destination: int) -> list[tuple[list[int], float]]:
        """The paths in use between two nodes, each as the indices of its links, with its flow.

        An equilibrium fixes the costs of the links, but seldom which trips take which path.
        """
        (origins, destinations), loading = self._pairs, self._loading
        found = np.flatnonzero((origins == origin) & (destinations == destination))
        if not found.size:
            raise ValueError(f"no trips on the network go from {origin!r} to {destination!r}")
        first, starts = int(loading.counts[: found[0]].sum()), offsets(loading.lengths)
        return [
            (loading.links[starts[k] : starts[k + 1]].tolist(), float(loading.flows[k]))
            for k in range(first, first + loading.counts[found[0]])
            if loading.flows[k] > 0
        ]

    def _details(self) -> dict[str, str]:
        return {"gap": f"{self.gap:.2e}"}


def offsets(sizes: Array) -> Array:
    """Where each of some runs starts in a flat array, and where the last ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
