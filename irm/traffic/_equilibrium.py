"""Algorithm 2 of Galli's thesis on path flows, with column generation: section 4.5."""

from typing import Any, NamedTuple

import numpy as np

from irm._io.keys import Keys, keys
from irm._result import Outcome, Progress, Status, Stop
from irm.rules import Controlled
from irm.traffic._graph import Graph
from irm.traffic._network import Network, cost_terms, trips_in_words
from irm.traffic._result import Assignment, Loading, offsets
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array

_GAMMA = 1e-2
#: An iteration sweeps until this share of its gap is left, or so often.
_SHARE, _SWEEPS = 0.01, 200
#: The thesis generates columns "periodically". Without shortcuts, that is after so many sweeps.
_PERIOD = 10
#: The iterations without a lower gap or objective that make a stall: at rounding level, elsewhere.
_PATIENCE_AT_ROUNDING, _PATIENCE = 10, 200
#: After so many such iterations the search stays monotone. On a concave cost Newton's step can
#: swing to and fro within the allowance.
_SWINGS = 5
#: A link costs fixed + delay, where delay = weight (flow / capacity)^power. `trial` is scratch.
_ROAD = [(n, float) for n in ("fixed", "weight", "capacity", "power", "flow", "delay", "trial")]


class Search(NamedTuple):
    """β and B / ωᵏ of (5.14), and γ as a constant plus a share of the curvature.

    Numba's cache on a user's disk refers to this class by name, so the name must stay.
    """

    beta: float
    cap: float
    gamma: float
    relative_gamma: float


class Equilibration:
    """An iteration sweeps over the pairs' known paths, and then looks for shorter ones."""

    saved: Keys = keys("now", "best", "heights", "bound", "steps", "nfev", "idle", "least_f")

    def __init__(self, network: Network, gap: float, rule: Controlled, shortcuts: bool) -> None:
        from irm.traffic import _compiled, _paths, _sweeps, _trees

        self._paths, self._sweeps, self._grow = _paths, _sweeps, _trees.grow
        self._in_threads = _compiled.in_threads
        self.network, self.graph = network, Graph(network)
        self.gap, self.rule, self.shortcuts = gap, rule, shortcuts
        fixed, weight = cost_terms(network)
        capacity, power = (np.where(weight > 0, v, 1.0) for v in (network.capacity, network.power))
        self._empty_roads = np.zeros(fixed.size, _ROAD).view(np.recarray)
        roads = self._empty_roads
        roads.fixed, roads.weight, roads.capacity, roads.power = fixed, weight, capacity, power
        self.now = self.best = self._all_or_nothing()
        self.heights, self.least_f = np.zeros(rule.window), self.now.f
        #: B / ωᵏ of (5.14).
        self.bound = float(rule.bound)
        self.steps = self.nfev = self.idle = 0
        #: A γ in the network's units, so small that it never holds back a step.
        self._least_gamma = EPS * self.now.total / (self.graph.demand.sum() or 1.0) ** 2

    def _all_or_nothing(self) -> Loading:
        none, demand = np.zeros(0, np.int32), self.graph.demand
        empty = self._load(np.zeros(demand.size, np.int32), none, none, np.zeros(0))
        return self._load(empty.counts, empty.lengths, empty.links, demand)

    def _roads(self, x: Array) -> tuple[Any, Array]:
        """A record for each link at the flows `x`, and the costs."""
        roads = self._empty_roads.copy()
        with np.errstate(over="ignore"):
            roads.flow, roads.delay = x, roads.weight * (x / roads.capacity) ** roads.power
        for i in np.flatnonzero(roads.delay > 1e250)[:1]:
            raise ValueError(
                f"the cost of the link from {self.network.tail[i]} to {self.network.head[i]} "
                f"overflows at a flow of {x[i]:g}: check its capacity and power"
            )
        return roads, roads.fixed + roads.delay

    def _load(self, counts: Array, lengths: Array, links: Array, flows: Array) -> Loading:
        """Put the paths' flows on the links, measure the gap, and generate columns."""
        graph, first_path, first_link = self.graph, offsets(counts), offsets(lengths)
        x = np.zeros(graph.tails.size)
        self._paths.add_flows(lengths, links, flows, x)
        roads, costs = self._roads(x)
        outgoing_costs = costs[graph.outgoing]

        def renewed(batch: tuple[Array, slice, Array]) -> Any:
            sources, pairs, rows = batch
            distances, trees = self._grow(sources, *graph.adjacency, outgoing_costs)
            least = distances[rows, graph.targets[pairs]]
            for entry in graph.entries[pairs][np.isinf(least)][:1]:
                raise self._no_path(entry)
            old = first_path[pairs.start : pairs.stop + 1], first_link, links, flows
            shortest = graph.targets[pairs], rows, least, trees
            return self._paths.renew(*old, *shortest, graph.tails, costs)

        parts = [(counts[:0], lengths[:0], links[:0], flows[:0], 0.0)]
        parts += self._in_threads(renewed, graph.batches)
        *columns, excesses = zip(*parts, strict=True)
        counts, lengths, links, flows = map(np.concatenate, columns)
        used = roads[x > 0]
        f = float(np.sum(used.flow * (used.fixed + used.delay / (used.power + 1))))
        total = float(np.sum(used.flow * (used.fixed + used.delay)))
        return Loading(counts, lengths, links, flows, x, f, total, sum(excesses) / (total or 1.0))

    def _no_path(self, entry: int) -> ValueError:
        network, first = self.network, self.network.first_thru_node
        barred = first is not None and first > min(network.tail.min(), network.head.min())
        hint = f"; none may pass through a node below the first thru node, {first}" * bool(barred)
        return ValueError(f"{trips_in_words(network, entry)} has no path{hint}")

    def step(self) -> Stop | None:
        now, rule = self.now, self.rule
        flows, heights = now.flows.copy(), self.heights.copy()
        if self.shortcuts:
            gammas = self._least_gamma, _GAMMA
            goal, sweeps = now.total * max(_SHARE * now.gap, EPS), _SWEEPS
        else:
            gammas, goal, sweeps = (_GAMMA, 0.0), 0.0, _PERIOD
        search = Search(float(rule.beta), self.bound, *gammas)
        paths = offsets(now.counts), offsets(now.lengths), now.links, flows
        roads, costs = self._roads(now.x)
        roads = np.asarray(roads)  # Numba loses a Ctrl-C that comes while it inspects a recarray
        state, before = (paths, roads, costs, heights, search), self.steps
        for _ in range(sweeps // _PERIOD):  # compiled code cannot look at the clock
            steps, trials, is_done = self._sweeps.equilibrate(*state, goal, _PERIOD)
            self.steps, self.nfev = self.steps + steps, self.nfev + trials
            clock.check()
            if is_done:
                break
        if np.array_equal(flows, now.flows) and not (self.steps > before and self.bound):
            return self._stall()
        now = self._load(now.counts, now.lengths, now.links, flows)
        gains = now.gap < 0.9 * self.best.gap or now.f < self.least_f * (1 - 16 * EPS)
        self.now, self.best = now, min(self.best, now, key=lambda loading: loading.gap)
        self.heights, self.least_f = heights, min(self.least_f, now.f)
        self.idle = 0 if gains else self.idle + 1
        self.bound = self.bound / rule.omega if self.idle < _SWINGS else 0.0
        return None

    @property
    def _at_rounding(self) -> bool:
        return self.best.gap < 100 * EPS

    def _stall(self) -> Stop:
        cause = "that is the level of rounding" if self._at_rounding else "no step gains any more"
        message = f"Stalled at a relative gap of {self.best.gap:.2e}: {cause}, so loosen gap."
        return Stop(Status.STALLED, message)

    def verdict(self) -> Stop | None:
        if self.now.gap <= self.gap:
            message = f"Converged: the relative gap {self.now.gap:.2e} is within {self.gap:.2g}."
            return Stop(Status.CONVERGED, message)
        patience = _PATIENCE_AT_ROUNDING if self._at_rounding else _PATIENCE
        return self._stall() if self.idle >= patience else None

    def disagreement(self, state: Any) -> str | None:
        """Check the indices of the saved paths, since the compiled loops that read them do not."""
        for loading in map(Loading._make, (state["now"], state["best"])):
            counts, lengths, links, flows = loading[:4]
            sizes = counts.size, counts.sum(), flows.size, lengths.sum(), loading.x.size
            wanted = self.graph.demand.size, flows.size, lengths.size, links.size, self.now.x.size
            positive = np.all(counts > 0) and np.all(lengths > 0)
            if sizes != wanted or not (
                positive and np.all((links >= 0) & (links < loading.x.size))
            ):
                return "its paths are not on this network"
        return None

    def record(self) -> dict[str, float]:
        row = {"fun": self.now.f, "gap": self.now.gap, "optimality": self.now.gap}
        return row | {"steps": self.steps, "nfev": self.nfev}

    def _summary(self, loading: Loading, nit: int) -> dict[str, Any]:
        served = np.add.reduceat(loading.flows, offsets(loading.counts)[:-1])
        return {
            "x": loading.x.copy(),
            "fun": loading.f,
            "nit": nit,
            "nfev": self.nfev,
            "njev": self.steps,
            "optimality": loading.gap,
            "constr_violation": float(np.abs(served / self.graph.demand - 1).max(initial=0.0)),
        }

    def progress(self, nit: int) -> Progress:
        return Progress(**self._summary(self.now, nit))

    def conclude(
        self, stop: Stop, nit: int, history: "np.recarray"
    ) -> Outcome[Assignment, Loading]:
        best, entries = self.best, self.graph.entries
        result = Assignment(
            **self._summary(best, nit),
            status=stop.status,
            message=stop.message,
            multipliers=None,
            history=history,
            costs=self._roads(best.x)[1],
            _pairs=(self.network.origin[entries], self.network.destination[entries]),
            _loading=best,
        )
        return Outcome(result, best)
