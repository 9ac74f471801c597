"""The Hessian along the feasible set, known by its products with tangent vectors."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np

from irm._model.differences import Neighbour
from irm._model.iterate import Y
from irm._model.objective import Objective
from manifolds._autodiff.gateway import Source
from manifolds._engine import Site, WayBack
from manifolds._numerics.arrays import EPS, Array, gaussian, norm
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
    #: The Euclidean Hessian at the point. Without it, a product costs a gradient.
    exact: Callable[[Array], Array] | None
    #: The length of a difference, as a multiple of the usual one.
    reach: float = 1.0
    #: Whether a limit or kink that is only touched counts as holding the point too.
    is_closed: bool = False


class Hessian(Generic[Y]):
    """The Riemannian Hessian at `y`. Subclasses keep to what constraints or kinks leave free.

    Where the manifold has a formula, that converts a Euclidean product. Anywhere else a product is
    the change of the Riemannian gradient on the way to a neighbour. It is NaN where that fails.
    """

    #: Whether some directions are open in one sense only, as at a bound that f does not push on.
    is_one_sided = False

    def __init__(self, y: Y, means: Means) -> None:
        self.y, self._means, objective = y, means, means.objective
        self.metric = y.site.metric
        is_rough = objective.source is Source.DIFFERENCES
        error = objective.precision ** (2 / 3 if is_rough else 1)  # of the gradient
        # A straight step of √EPS leaves the manifold by no more than rounding does.
        may_go_straight = error == EPS and self.metric.is_euclidean
        may_convert = means.exact or may_go_straight or (error == EPS and y.is_intrinsic)
        self._convert = self._conversion() if may_convert else None
        self._is_straight = may_go_straight and self._convert is not None and self._has_room()
        least = EPS * min(max(y.grain, 1.0 if self._is_straight else _RESTORED**2), _COARSEST)
        #: The length of a difference beside the point, and so about its relative error.
        self.accuracy = math.sqrt(max(error, least))
        is_exact = self._convert and means.exact
        #: The rounding error of a product, beside the largest curvature.
        self.error = _SUMMED * EPS if is_exact else objective.precision * y.grain / self.accuracy
        self.error += y.site.tangents.bending_error

    def __call__(self, v: Array) -> Array:
        site, exact = self.y.site, self._means.exact
        self._means.objective.products.count += 1
        if self._convert and exact:
            return self._convert(v, exact(site.velocity(v)))
        length = self._means.reach * self.accuracy * self.y.length_along(v)
        t = length / (self.metric.norm(v) or 1.0)
        for shrink in _SHRINKS:
            if (image := self._difference(v, shrink * t)) is not None:
                return image
        return np.full_like(v, np.nan)

    @property
    def gradient(self) -> Array:
        """The vector whose inner products with the free directions are f's slopes."""
        return self.y.residual

    def project(self, v: Array) -> Array:
        """The free direction that is nearest to `v`."""
        return self.y.site.tangents.project(v)

    def random(self, rng: np.random.Generator) -> Array | None:
        """A random free direction of unit length; None if rounding alone leaves one."""
        draw = gaussian(rng, self.y.site.vectors.like)
        v = self.project(draw)
        return v / self.metric.norm(v) if norm(v) > self.accuracy * norm(draw) else None

    def step(self, d: Array) -> Site:
        """Where a long step leads, before it is restored."""
        return self.y.site.move(self.project(d))

    def _has_room(self) -> bool:
        """Whether f may be called a short straight step away."""
        return True

    def _conversion(self) -> Callable[[Array, Array], Array] | None:
        return self.y.site.conversion(self.y.gradient)

    @cached_property
    def _origin(self) -> Site:
        """Where differences start. Neighbours are feasible, so this must be too."""
        site = self.y.site
        is_off = site.leftover or (site.way_back is WayBack.INEXACT and site.infeasibility)
        if self._convert or not is_off:
            return site
        return self._means.neighbour(site, 0 * self.y.tangent)

    @cached_property
    def _gradient(self) -> Array:
        """The Euclidean gradient at the origin, to all its digits."""
        if self._origin is self.y.site and not self.y.extrapolated:
            return self.y.gradient
        return self._means.objective.gradient_of(self._origin)

    @cached_property
    def _before(self) -> Array:
        return self._pull(self._origin, self._gradient)

    def _difference(self, v: Array, t: float) -> Array | None:
        """The product from the step t v; None if that leaves the domain of f."""
        origin, (objective, neighbour, exact, *_) = self._origin, self._means
        near = origin.at(origin.x + t * v) if self._is_straight else neighbour(origin, t * v)
        if not (self._is_straight or math.isfinite(near.infeasibility)):
            return None
        if exact and (chord := origin.chord(near)) is not None:
            gradient = self._gradient + t * exact(chord / t)
        else:
            gradient = objective.gradient_of(near)
        if not math.isfinite(norm(gradient)):
            return None
        if self._convert:
            return self._convert(v, (gradient - self._gradient) / t)
        pull = self.metric.transport(near.metric, self._pull(near, gradient))
        return self._image(v, (pull - self._before) / t)

    def _pull(self, site: Site, gradient: Array) -> Array:
        """The vector field that the Hessian is the derivative of."""
        return site.metric.gradient(gradient, site.tangents)

    def _image(self, v: Array, change: Array) -> Array:
        """The product with `v`, from the change of that field."""
        return self.project(change)
