"""A manifold seen from one point, which is all that a solver works with."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from manifolds._forms import Forms
from manifolds._metric import EUCLIDEAN, Metric
from manifolds._numerics.arrays import EPS, Array, flatten, largest, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._tangents import TangentPolyhedron, TangentSpace


class WayBack(enum.Enum):
    """What one call of `Site.restore` achieves."""

    #: It lowers the infeasibility, and may have to be repeated.
    INEXACT = enum.auto()
    #: It lands on the set.
    EXACT = enum.auto()
    #: It lands on the set by an iteration that first removes the normal part of a step, and that
    #: `Site.approach` can cut short.
    GRADUAL = enum.auto()
    #: It lands on the nearest point, and so removes the normal part of a step by itself.
    NEAREST = enum.auto()
    #: It lands on the set, and the objective may not be called before it has.
    OBLIGATORY = enum.auto()


@dataclass(frozen=True)
class Chart:
    """The coordinates around a site in which finite differences are taken."""

    #: Those of the point. Their sizes set the steps, and none counts as less than the site's unit.
    coordinates: Array
    #: Whether that unit is the scale of all points, and not just a guess.
    is_to_scale: bool = False
    #: The point that a step in these coordinates leads to, if it is not simply added.
    beside: Callable[[Array], Array] | None = None
    #: The Euclidean gradient, from the derivatives in these coordinates.
    euclidean: Callable[[Array], Array] = lambda derivatives: derivatives


class Size(NamedTuple):
    """How large a point counts as, in the lengths of its metric."""

    norm: float
    #: That of its largest entry.
    largest: float
    #: How many times further than usual rounding moves it.
    grain: float


class Site(ABC):
    """The point `x`, which never changes, and the geometry around it.

    A site says how to leave the point and how to get back to the set. Its `tangents` say which
    steps there are, its `metric` how long they are, and its `forms` how the user sees them.
    Whatever two operations at one point have in common, such as a Gram matrix, is computed once
    and kept here, so manifolds hold no state.
    """

    #: The distance to the set that `approach` has left.
    leftover = 0.0
    #: What a checkpoint stores beside the point, which does not give it back to the last digit.
    kept: tuple[str, ...] = ()

    def __init__(self, manifold: Any, layout: Layout, x: Array, **known: Any) -> None:
        """`known` has the values of attributes that the maker of the site has found already."""
        self.manifold = manifold
        self.layout = layout
        self.x = x
        for name, value in known.items():
            setattr(self, name, value)

    # The other views from this point.

    @cached_property
    @abstractmethod
    def tangents(self) -> TangentSpace: ...

    @property
    def metric(self) -> Metric:
        return EUCLIDEAN

    @cached_property
    def forms(self) -> Forms:
        return Forms(self.layout)

    # The scales of the point.

    @cached_property
    def size(self) -> Size:
        return Size(norm(self.x), largest(self.x), 1.0)

    @property
    def unit(self) -> float:
        """The length that counts as 1 where the point itself suggests no scale."""
        return 1.0

    @cached_property
    def chart(self) -> Chart:
        return Chart(flatten(self.x))

    # Leaving the point.

    def at(self, x: Array, **known: Any) -> Self:
        return type(self)(self.manifold, self.layout, x, **known)

    def move(self, d: Array) -> Site:
        """The site one tangent step `d` away."""
        return self.at(self.x + d)

    def step_from(self, origin: Self) -> Array:
        """The step that led here from `origin`, as a vector here."""
        step: Array = self.x - origin.x
        return step

    def embedded(self) -> Site:
        """The same point on the same set, with steps that are added to it, as constraints need."""
        return self

    # Getting back to the set.

    @abstractmethod
    def violation(self) -> float:
        """h(x), as measured."""

    @cached_property
    def infeasibility(self) -> float:
        """h(x), which an exact restoration presets to zero."""
        return self.violation()

    @property
    def rounding(self) -> float:
        """An h so small that restoring gains nothing; zero if unknown."""
        return 0.0

    @abstractmethod
    def restore(self) -> Site: ...

    def approach(self, distance: float, h: float) -> Site:
        """A restoration that may end within this distance of the set, at less than this h."""
        return self.restore()

    @property
    def way_back(self) -> WayBack:
        return WayBack.EXACT

    # Messages and checkpoints.

    def description(self) -> str:
        """The kind of set, in words that are the same in every process."""
        return str(self.manifold)

    def flaw(self) -> str | None:
        """Proof that a Jacobian which the user gave is wrong here."""
        return None

    def remark(self) -> str:
        """What a user should know about a run that ends here."""
        return ""

    def snapshot(self) -> dict[str, Any]:
        found = {name: getattr(self, name) for name in self.kept if name in vars(self)}
        return {"x": self.x, "infeasibility": self.infeasibility} | found

    def revived(self, snapshot: dict[str, Any]) -> Self:
        known = {name: snapshot[name] for name in ("infeasibility", *self.kept) if name in snapshot}
        return self.at(snapshot["x"].reshape(self.x.shape), **known)


class ExactSite(Site):
    """A site of a bounded manifold, whose restoration lands on it in closed form."""

    @property
    def rounding(self) -> float:
        return 4 * EPS * norm(self.x)

    @cached_property
    def chart(self) -> Chart:
        return Chart(flatten(self.x), is_to_scale=True)

    def landed(self, x: Array, **known: Any) -> Self:
        return type(self)(self.manifold, self.layout, x, infeasibility=0.0, **known)


class PolyhedralSite(Site):
    """A site of a set with corners."""

    @cached_property
    @abstractmethod
    def tangents(self) -> TangentPolyhedron: ...
