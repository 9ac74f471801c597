"""The directions in which a convex term u has no kink, and its curvature along them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from irm._model.hessian import Freedom, Means
from irm._model.iterate import Iterate
from irm._nonsmooth.term import NO_STEP
from manifolds._numerics.arrays import Array, Map, largest, norm, unflatten

#: The gradient step that goes into the proximal map, beside the point: to find the kinks, and to
#: measure the curvature of u, which it understates by about this share.
_PUSH, _SHORT_PUSH = 1e-2, 1e-4
#: A kink holds the point if f pushes on it with more than so many times the residual.
_SURE = 100
#: The point is lifted off the other kinks by so many lengths of a difference.
_LIFT = 10
#: A projection keeps at least this share of a free direction.
_KEPT = 0.8

Prox = Callable[[Array, float], Array]


def along_the_kinks(y: Iterate, means: Means, prox: Prox) -> Freedom:
    draw = np.random.default_rng(1815).choice([-1.0, 1.0], y.site.layout.size)
    signs = unflatten(draw, y.site.x)
    # An entry that pushes hard against its own bound says nothing about the others. But on a
    # curved set it does, and a step that is too long for it shrinks every direction.
    if force := largest(y.gradient[y.residual != 0]):
        freedom = _pushed(y, means, prox, force / y.x_scale, signs)
        if norm(freedom.project(free := freedom.project(signs))) > _KEPT * norm(free):
            return freedom
    return _pushed(y, means, prox, (largest(y.gradient) or 1.0) / y.x_scale, signs)


def _pushed(y: Iterate, means: Means, prox: Prox, force: float, signs: Array) -> Freedom:
    """The derivative of the proximal map at x − γ∇f tells which directions are free.

    It is zero across a kink that holds the point, and (I + γ∇²u)⁻¹ along it. A kink that is only
    touched leaves one side open, so all differences are taken from a point on that side.
    """
    accuracy, x = means.accuracy(y), y.site.x
    nudge = means.reach * accuracy * y.x_scale
    lift = _LIFT * nudge
    gamma = 1 / max(force / _PUSH, _SURE * y.size / lift, 1e-100)
    pushed = x - gamma * y.gradient
    # Steps to both sides cancel, except where a kink lets only one of them through.
    sides = (prox(pushed + shift * signs, gamma) for shift in (lift, -lift))
    inward = sum(sides) - 2 * prox(pushed, gamma)
    is_one_sided = largest(inward) > nudge and not means.is_closed
    if means.is_closed:  # press the point into those kinks
        pushed = pushed - inward
    pushed = pushed + inward * is_one_sided
    landed = prox(pushed, gamma)

    def derivative(at: Array, value: Array, step: float, v: Array) -> Array:
        if not 0 < (length := norm(v)) < np.inf:
            return v
        moved = prox(at + v / length * nudge, step) - value
        # What rounding alone moves is no direction.
        free: Array = moved * (length / nudge * (norm(moved) > accuracy * nudge))
        return free

    short = _SHORT_PUSH / force
    near = landed + (pushed - landed) * (short / gamma)
    shrunk: Map = partial(derivative, near, prox(near, short), short)
    return Freedom(
        project=partial(derivative, pushed, landed, gamma),
        slopes=(x + inward - landed) / gamma if is_one_sided else y.residual,
        # A set admits points that are outside by a tolerance, and f could gain from that.
        step=lambda d: y.site.at(prox(x + d, NO_STEP)),
        origin=y.site.at(landed) if is_one_sided else None,
        added=lambda v: (v - shrunk(v)) / short,
    )
