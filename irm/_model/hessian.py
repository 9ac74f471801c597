"""The Hessian along the feasible set, known by its products with tangent vectors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from irm._model.differences import Neighbour
from irm._model.iterate import Iterate, Y
from irm._model.objective import Objective
from manifolds._engine import Conversion, Metric, Site, WayBack
from manifolds._numerics.arrays import EPS, Array, Map, gaussian, norm
from manifolds._numerics.cached import cached_property

#: A difference between restored points is so many times as long as one along a straight line. It
#: must outweigh what a restoration leaves, and the error of a Jacobian by differences.
_RESTORED = 100
#: The roundings that add up in an exact product.
_SUMMED = 10
#: However many digits the point has lost, a difference must stay short.
_COARSEST = 1e11
#: The shares of its length at which a difference is tried, until it stays in the domain of f.
_SHRINKS = (1.0, 1e-3, 1e-6)


class Means(NamedTuple):
    """What Hessian products are made of."""

    objective: Objective
    neighbour: Neighbour
    gradient_of: Callable[[Site], Array]
    #: The Euclidean Hessian at the point. Without it, a product costs a gradient.
    exact: Map | None
    #: The length of a difference, as a multiple of the usual one.
    reach: float = 1.0
    #: Whether a limit or kink that is only touched counts as holding the point too.
    is_closed: bool = False

    def accuracy(self, y: Iterate, is_straight: bool = False) -> float:
        """The length of a difference beside the point, and so about its relative error."""
        least = EPS * min(max(y.grain, 1.0 if is_straight else _RESTORED**2), _COARSEST)
        return math.sqrt(max(self.objective.gateway.gradient_error, least))


class Touched(NamedTuple):
    """The limits that a point lies on without being held there. No difference may cross them."""

    #: A free direction that leaves each of them at unit speed.
    inward: Array
    #: The speed at which a direction crosses one of them.
    overshoot: Callable[[Array], float]


def _riemannian(site: Site, gradient: Array) -> Array:
    return site.metric.gradient(gradient, site.tangents)


@dataclass(frozen=True, kw_only=True)
class Freedom:
    """The directions that a manifold, constraints or kinks leave free at a point."""

    #: The free direction that is nearest to a vector.
    project: Map
    #: The one in which directions are measured, if not that of the site.
    metric: Metric | None = None
    #: The vector field that the Hessian is the derivative of, from a site and f's gradient there.
    field: Callable[[Any, Array], Array] = _riemannian
    #: It gives the formula that turns a Euclidean product into one along the set, if there is one.
    conversion: Callable[[], Conversion | None] = lambda: None
    #: Whether f may be called a short straight step away.
    has_room: bool = False
    #: A vector whose free part has f's slopes, if the residual is not that part.
    slopes: Array | None = None
    #: Where a long step leads before it is restored, if it is not simply a move.
    step: Callable[[Array], Site] | None = None
    touched: Touched | None = None
    #: A point on the open side of the kinks that are only touched. Differences start there.
    origin: Site | None = None
    #: The product with the Hessian of a convex term.
    added: Map | None = None


class Hessian(Generic[Y]):
    """The Riemannian Hessian at `y`, along the directions of `freedom`.

    Where that has a formula, it converts a Euclidean product. Anywhere else a product is the change
    of the Riemannian gradient on the way to a neighbour. It is NaN where that fails.
    """

    def __init__(self, y: Y, means: Means, freedom: Freedom) -> None:
        self.y, self._means, self._freedom, self.project = y, means, freedom, freedom.project
        self.metric = freedom.metric or y.site.metric
        #: Whether some directions are open in one sense only, as at a bound that is only touched.
        self.is_one_sided = freedom.touched is not None or freedom.origin is not None
        is_precise = means.objective.gateway.gradient_error == EPS
        # A straight step of √EPS leaves the manifold by no more than rounding does.
        may_go_straight = is_precise and self.metric.is_euclidean
        may_convert = means.exact or may_go_straight or (is_precise and y.is_intrinsic)
        self._convert = freedom.conversion() if may_convert else None
        self._is_straight = may_go_straight and self._convert is not None and freedom.has_room
        self.accuracy = means.accuracy(y, self._is_straight)
        of_differences = means.objective.gateway.precision * y.grain / self.accuracy
        #: The rounding error of a product, beside the largest curvature.
        self.error = _SUMMED * EPS if self._convert and means.exact else of_differences
        self.error += y.site.tangents.bending_error

    def __call__(self, v: Array) -> Array:
        """A direction that would cross a limit is the difference of two that do not."""
        touched = self._freedom.touched
        if touched is None or not (overshoot := touched.overshoot(v)) > 0:
            return self._product(v)
        return self._product(v + overshoot * touched.inward) - overshoot * self._inward_image

    @cached_property
    def _inward_image(self) -> Array:
        assert self._freedom.touched is not None
        return self._product(self._freedom.touched.inward)

    def _product(self, v: Array) -> Array:
        site, exact = self.y.site, self._means.exact
        self._means.objective.products.tally()
        if self._convert and exact:
            return self._convert(v, exact(site.forms.velocity(v)))
        length = self._means.reach * self.accuracy * self.y.length_along(v)
        t = length / (self.metric.norm(v) or 1.0)
        for shrink in _SHRINKS:
            if (image := self._difference(v, shrink * t)) is not None:
                return image
        return np.full_like(v, np.nan)

    @property
    def gradient(self) -> Array:
        """The vector whose inner products with the free directions are f's slopes."""
        slopes = self._freedom.slopes
        return self.y.residual if slopes is None else self.project(slopes)

    def random(self, rng: np.random.Generator) -> Array | None:
        """A random free direction of unit length; None if rounding alone leaves one."""
        draw = gaussian(rng, self.y.site.forms.vectors.like)
        v = self.project(draw)
        return v / self.metric.norm(v) if norm(v) > self.accuracy * norm(draw) else None

    def step(self, d: Array) -> Site:
        """Where a long step leads, before it is restored."""
        step = self._freedom.step
        return step(d) if step else self.y.site.move(self.project(d))

    @cached_property
    def _origin(self) -> Site:
        """Where differences start. Neighbours are feasible, so this must be too."""
        site = self.y.site
        is_off = site.leftover or (site.way_back is WayBack.INEXACT and site.infeasibility)
        if self._convert or not is_off:
            return self._freedom.origin or site
        return self._means.neighbour(site, 0 * self.y.tangent)

    @cached_property
    def _gradient(self) -> Array:
        """The Euclidean gradient at the origin, to all its digits."""
        if self._origin is self.y.site and not self.y.extrapolated:
            return self.y.gradient
        return self._means.gradient_of(self._origin)

    @cached_property
    def _before(self) -> Array:
        return self._freedom.field(self._origin, self._gradient)

    def _difference(self, v: Array, t: float) -> Array | None:
        """The product from the step t v; None if that leaves the domain of f."""
        origin, means, freedom = self._origin, self._means, self._freedom
        near = origin.at(origin.x + t * v) if self._is_straight else means.neighbour(origin, t * v)
        if not (self._is_straight or math.isfinite(near.infeasibility)):
            return None
        if means.exact and not origin.forms.has_jumped(chord := near.x - origin.x):
            gradient = self._gradient + t * means.exact(chord / t)
        else:
            gradient = means.gradient_of(near)
        if not math.isfinite(norm(gradient)):
            return None
        if self._convert:
            return self._convert(v, (gradient - self._gradient) / t)
        after = self.metric.transport(near.metric, freedom.field(near, gradient))
        change = (after - self._before) / t
        return self.project(change + freedom.added(v) if freedom.added else change)
