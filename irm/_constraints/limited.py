"""What every site under constraints has, however its steps are found."""

import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from irm._constraints.form import Constraints
from manifolds._autodiff.differences import clip
from manifolds._engine import Metric, Restoration, RestoredSite, Site, WayBack
from manifolds._numerics.arrays import Array, flatten, gaussian, largest, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import Rows, reciprocal, row_norms


class Slopes:
    def __init__(self, jacobian: Rows, rounding: Array) -> None:
        #: The Jacobian of the constraints, and the rounding error of each of their values.
        self.jacobian, self.rounding = jacobian, rounding


class LimitedSite(RestoredSite):
    """The site `base` of a manifold, with constraints. Its h is the largest violation.

    `restoration` is the one that leads back to the manifold alone.
    """

    way_back = WayBack.OBLIGATORY

    def __init__(
        self, base: Site, constraints: Constraints, restoration: Restoration, **known: Any
    ) -> None:
        super().__init__(base.manifold, base.layout, base.x, **known)
        self.base, self.constraints, self.restoration = base, constraints, restoration

    @cached_property
    @abstractmethod
    def linearization(self) -> Slopes | None: ...

    @abstractmethod
    def beside(self, v: Array) -> Self:
        """The site that the tangent part of `v` leads to on the manifold, whatever the limits."""

    @cached_property
    def metric(self) -> Metric:
        return self.base.metric

    @property
    def unit(self) -> float:
        return self.base.unit

    def over(self, base: Site, **known: Any) -> Self:
        return type(self)(base, self.constraints, self.restoration, **known)

    def at(self, x: Array, **known: Any) -> Self:
        return self.over(self.base.at(clip(x, self.constraints.box)), **known)

    @property
    def sizes(self) -> Array:
        """The natural size of each coordinate."""
        sizes: Array = np.maximum(np.abs(flatten(self.x)), self.unit)
        return sizes

    def kick(self, rng: np.random.Generator, size: float) -> Array:
        return size * gaussian(rng, self.x) * unflatten(self.sizes, self.x)

    @cached_property
    def values(self) -> Array:
        return self.constraints.value(self.x)

    @cached_property
    def excess(self) -> Array:
        return self.constraints.excess(self.values)

    @cached_property
    def clearance(self) -> float:
        """About the distance to the nearest inequality, if all of them hold."""
        constraints, rows = self.constraints, self.constraints.inequalities
        if not rows.any() or self.linearization is None or self.excess[rows].any():
            return math.inf
        slack = constraints.slack(self.values)
        slopes = row_norms(self.linearization.jacobian)
        return float(np.min(np.where(slopes > 0, slack * reciprocal(slopes), np.inf)[rows]))

    def is_left_for(self, near: "LimitedSite") -> bool:
        """Whether a short step to `near` breaks an inequality that holds here."""
        if 2 * norm(near.x - self.x) < self.clearance:
            return False
        return bool(near.excess[self.constraints.inequalities].any())

    def violation(self) -> float:
        return float(np.maximum(self.base.violation(), largest(self.excess)))

    def description(self) -> str:
        return self.base.description()

    def snapshot(self) -> dict[str, Any]:
        return {"infeasibility": self.infeasibility, "base": self.base.snapshot()}

    def revived(self, snapshot: dict[str, Any]) -> Self:
        known = {"infeasibility": snapshot["infeasibility"]} if "infeasibility" in snapshot else {}
        return self.over(self.base.revived(snapshot["base"]), **known)

    def flaw(self) -> str | None:
        if (flaw := self.base.flaw()) or self.linearization is None:
            return flaw
        return self.constraints.contradiction(self.x, self.values, self.linearization.jacobian)

    def remark(self) -> str:
        rough = self.constraints.by_differences().any()
        own = "The Jacobian of a constraint is by finite differences." if rough else ""
        return f"{self.base.remark()} {own}".strip()
