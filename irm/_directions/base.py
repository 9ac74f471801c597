"""The interface of a direction, and what the gradient-based ones share."""

import math
from abc import ABC, abstractmethod
from typing import Generic

from irm._io.keys import Keys
from irm._model.iterate import Iterate, Secant, Y_contra
from irm._model.problem import Preconditioner
from manifolds._engine import Site
from manifolds._numerics.arrays import Array


class Direction(ABC, Generic[Y_contra]):
    #: Whether a step that is much longer than the point should be cut back.
    within_reach = True
    #: Whether it learns its first scale from a short test step at the start.
    needs_probe = True
    #: What a checkpoint calls it, and what that stores of it.
    name: str
    saved: Keys

    @abstractmethod
    def propose(self, y: Y_contra) -> Array | None:
        """A step in the tangent set at `y`, or None if there is none to offer."""

    @abstractmethod
    def observe(self, secant: Secant[Y_contra]) -> None:
        """Learn from a step that was taken."""

    @abstractmethod
    def forget(self) -> None:
        """Drop what was learnt: it led to a step that failed."""


class GradientBased(Direction[Iterate]):
    """A direction built on γ M, with M the preconditioner and γ an inverse curvature."""

    def __init__(self, preconditioner: Preconditioner | None) -> None:
        self._preconditioner = preconditioner
        self._gamma = math.nan
        self._length = 1.0  # of the next step, while there is no γ

    def _precondition(self, site: Site, v: Array) -> Array:
        return self._preconditioner(site, v) if self._preconditioner else v

    def _gradient_step(self, y: Iterate) -> Array:
        z = self._precondition(y.site, y.residual)
        if math.isnan(self._gamma):
            self._gamma = self._length / (y.site.metric.norm(z) or 1.0)
        return -self._gamma * z

    def _short_step(self, secant: Secant[Iterate]) -> float:
        """Barzilai and Borwein's sᵀy / yᵀMy; NaN if the curvature is not positive."""
        if secant.convex and not self._preconditioner:
            return secant.sy / secant.change / secant.change
        if secant.convex:
            site = secant.new.site
            weight = site.metric.inner(
                secant.y, self._precondition(site, site.tangents.project(secant.y))
            )
            if weight > 0:
                return secant.sy / weight
        # Without positive curvature, the last step sets the length of the next. A probe is too
        # short for that, so then the size of the point does.
        self._length = 0.5 * secant.new.x_scale if secant.is_probe else next_radius(0.0, secant)
        return math.nan


def next_radius(radius: float, secant: Secant[Iterate]) -> float:
    """A bound on the next step. A nonmonotone rule alone would accept steps that are too long."""
    if secant.overshot:
        return 0.25 * secant.length
    return max(radius, 4 * secant.length)
