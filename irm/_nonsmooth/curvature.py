"""The Hessian of f + u along the directions in which the convex term u has no kink."""

from collections.abc import Callable

import numpy as np

from irm._model.hessian import Hessian, Means
from irm._model.iterate import Y
from manifolds._engine import Site
from manifolds._numerics.arrays import Array, largest, norm, unflatten
from manifolds._numerics.cached import cached_property

#: The gradient step that goes into the proximal map, beside the point: to find the kinks, and to
#: measure the curvature of u, which it understates by about this share.
_PUSH, _SHORT_PUSH = 1e-2, 1e-4
#: A kink holds the point if f pushes on it with more than so many times the residual.
_SURE = 100
#: The point is lifted off the other kinks by so many lengths of a difference.
_LIFT = 10
#: A projection keeps at least this share of a free direction.
_KEPT = 0.8


class ProximalHessian(Hessian[Y]):
    """The derivative of the proximal map at x − γ∇f tells which directions are free.

    It is zero across a kink that holds the point, and (I + γ∇²u)⁻¹ along it. A kink that is only
    touched leaves one side open, so all differences are taken from a point on that side.
    """

    def __init__(self, y: Y, means: Means, prox: Callable[[Array, float], Array]) -> None:
        super().__init__(y, means)
        self._prox, self._nudge = prox, means.reach * self.accuracy * y.x_scale
        draw = np.random.default_rng(1815).choice([-1.0, 1.0], y.site.layout.size)
        signs = unflatten(draw, y.site.x)
        # An entry that pushes hard against its own bound says nothing about the others. But on a
        # curved set it does, and a step that is too long for it shrinks every direction.
        for force in (largest(y.gradient[y.residual != 0]), largest(y.gradient) or 1.0):
            if force:
                self._push(force / y.x_scale, signs)
                if norm(self.project(free := self.project(signs))) > _KEPT * norm(free):
                    break

    def _push(self, force: float, signs: Array) -> None:
        y, prox, lift = self.y, self._prox, _LIFT * self._nudge
        self._force, stiffness = force, max(force / _PUSH, _SURE * y.size / lift, 1e-100)
        self._gamma = gamma = 1 / stiffness
        pushed = y.site.x - gamma * y.gradient
        # Steps to both sides cancel, except where a kink lets only one of them through.
        sides = (prox(pushed + shift * signs, gamma) for shift in (lift, -lift))
        inward = sum(sides) - 2 * prox(pushed, gamma)
        self.is_one_sided = largest(inward) > self._nudge and not self._means.is_closed
        if self._means.is_closed:  # press the point into those kinks
            pushed = pushed - inward
        self._lifted = y.site.x + inward * self.is_one_sided
        self._pushed = pushed + inward * self.is_one_sided
        self._landed = prox(self._pushed, gamma)

    @property
    def gradient(self) -> Array:
        if not self.is_one_sided:
            return self.project(self.y.residual)
        return self.project((self._lifted - self._landed) / self._gamma)

    def project(self, v: Array) -> Array:
        return self._derivative(self._pushed, self._landed, self._gamma, v)

    def _derivative(self, pushed: Array, landed: Array, gamma: float, v: Array) -> Array:
        if not 0 < (length := norm(v)) < np.inf:
            return v
        moved = self._prox(pushed + v / length * self._nudge, gamma) - landed
        # What rounding alone moves is no direction.
        free: Array = moved * (length / self._nudge * (norm(moved) > self.accuracy * self._nudge))
        return free

    def step(self, d: Array) -> Site:
        # A set admits points that are outside by a tolerance, and f could gain from that.
        return self.y.site.at(self._prox(self.y.site.x + d, 1e-300))

    def _conversion(self) -> None:
        return None

    @cached_property
    def _origin(self) -> Site:
        return self.y.site.at(self._landed) if self.is_one_sided else self.y.site

    @cached_property
    def _short_push(self) -> tuple[Array, Array, float]:
        gamma = _SHORT_PUSH / self._force
        pushed = self._landed + (self._pushed - self._landed) * (gamma / self._gamma)
        return pushed, self._prox(pushed, gamma), gamma

    def _image(self, v: Array, change: Array) -> Array:
        of_u = (v - self._derivative(*self._short_push, v)) / self._short_push[2]
        return self.project(change + of_u)
