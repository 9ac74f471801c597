"""A road network with its demand, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array

LINK_FIELDS = ("tail", "head", "capacity", "length", "free_flow_time", "b", "power", "toll")
TRIP_FIELDS = ("origin", "destination", "demand")
_NODE_FIELDS = ("tail", "head", "origin", "destination")


class BadEntry(ValueError):
    """A fault of one link or trip, which a reader can trace to its line."""

    def __init__(self, message: str, is_link: bool = False, index: int = 0) -> None:
        super().__init__(message)
        self.is_link, self.index = is_link, index


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Network:
    """Directed links, and the trips between their nodes.

    At the flow v a link costs ``free_flow_time * (1 + b * (v / capacity) ** power)``, plus its toll
    and its length, each times its factor. The attributes are read-only arrays; one number given in
    place of an array serves every link or trip. `dataclasses.replace` makes a changed copy.

    Parameters
    ----------
    tail, head : array_like of int
        The nodes that each link leaves and enters. Any whole numbers will do, and links may be
        parallel.
    free_flow_time, capacity : array_like
        An infinite time closes a link. The capacity may be 0 where the time does not depend on it.
    b, power : array_like, default 0.15 and 4
    length, toll : array_like, default 0
    origin, destination, demand : array_like
        An entry for each pair of nodes; those of a repeated pair add up. Trips within a zone use
        no link.
    first_thru_node : int, optional
        No path passes through a node with a lower number.
    toll_factor, distance_factor : float, default 0

    Examples
    --------
    >>> Network(tail=[1, 1], head=[2, 2], free_flow_time=[1, 2], capacity=10,
    ...         origin=1, destination=2, demand=30)
    Network(nodes=2, links=2, pairs=1, trips=30)
    """

    tail: Any
    head: Any
    free_flow_time: Any
    capacity: Any
    b: Any = 0.15
    power: Any = 4.0
    length: Any = 0.0
    toll: Any = 0.0
    origin: Any
    destination: Any
    demand: Any
    first_thru_node: int | None = None
    toll_factor: float = 0.0
    distance_factor: float = 0.0

    def __post_init__(self) -> None:
        for names in (LINK_FIELDS, TRIP_FIELDS):
            self._set_columns({name: _column(name, getattr(self, name)) for name in names})
        if not self.tail.size:
            raise ValueError("a network must have at least one link, got none")
        if self.first_thru_node is not None:
            checks.integer("first_thru_node", self.first_thru_node, -(2**63))
        for name in ("toll_factor", "distance_factor"):
            checks.real(name, getattr(self, name))
        self._check_links()
        self._check_trips()

    def _set_columns(self, columns: dict[str, Array]) -> None:
        sizes = {name: column.size for name, column in columns.items() if column.ndim}
        if len(set(sizes.values())) > 1:
            raise ValueError(f"{', '.join(sizes)} must have one length, got {sizes}")
        for name, column in columns.items():
            own = np.array(np.broadcast_to(column, max(sizes.values(), default=1)))
            own.flags.writeable = False
            object.__setattr__(self, name, own)

    def _check_links(self) -> None:
        def require(holds: Array, what: str, values: Array) -> None:
            for i in np.flatnonzero(~holds)[:1].tolist():
                link = f"the link from {self.tail[i]} to {self.head[i]}"
                raise BadEntry(f"{link} must have {what}, got {values[i]:g}", True, i)

        for name in ("free_flow_time", "capacity", "b", "power", "length"):
            require(getattr(self, name) >= 0, f"a {name} of at least 0", getattr(self, name))
        for name in ("b", "power", "length", "toll"):
            require(np.isfinite(getattr(self, name)), f"a finite {name}", getattr(self, name))
        fixed, weight = cost_terms(self)
        needed = "a capacity above 0, as its time depends on the flow"
        require((self.capacity > 0) | (weight == 0), needed, self.capacity)
        require(fixed >= 0, "a cost of at least 0 with its toll", fixed)

    def _check_trips(self) -> None:
        def require(holds: Array, what: str) -> None:
            for i in np.flatnonzero(~holds)[:1].tolist():
                raise BadEntry(f"{trips_in_words(self, i)} {what}", False, i)

        require((self.demand >= 0) & (self.demand < np.inf), "must be finite and at least 0")
        nodes = np.concatenate([self.tail, self.head])
        for name in ("origin", "destination"):
            known = np.isin(getattr(self, name), nodes) | ~travels(self)
            require(known, f"has no path: its {name} is on no link")

    def __repr__(self) -> str:
        nodes, pairs = np.union1d(self.tail, self.head).size, np.count_nonzero(travels(self))
        trips = self.demand.sum()
        return f"Network(nodes={nodes}, links={self.tail.size}, pairs={pairs}, trips={trips:.10g})"


def _column(name: str, value: Any) -> Array:
    column = checks.numeric(name, value)
    if column.ndim > 1 or column.dtype.kind == "c":
        raise ValueError(
            f"{name} must be a real vector, got {column.dtype} of shape {column.shape}"
        )
    if name not in _NODE_FIELDS:
        return column
    if np.asarray(value).dtype.kind == "i":
        return np.asarray(value, np.int64)
    if (odd := column[(column != np.rint(column)) | (np.abs(column) > 2**53)]).size:
        raise ValueError(f"{name} must be whole numbers of up to 15 digits, got {odd[0]}")
    return column.astype(np.int64)


def cost_terms(network: Network) -> tuple[Array, Array]:
    """The cost of each link as fixed + weight (v / capacity)^power; if constant, all is fixed."""
    time = network.free_flow_time
    weight = np.where(np.isfinite(time), time, 0.0) * network.b
    fixed = time + network.toll_factor * network.toll + network.distance_factor * network.length
    varies = (network.power > 0) & (network.capacity < np.inf)
    return fixed + weight * (network.power == 0), weight * varies


def travels(network: Network) -> Array:
    """Which trips need a path."""
    needs: Array = (network.demand > 0) & (network.origin != network.destination)
    return needs


def trips_in_words(network: Network, i: int) -> str:
    return (
        f"the demand of {network.demand[i]:g} from {network.origin[i]} to {network.destination[i]}"
    )
