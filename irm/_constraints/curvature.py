"""The Hessian of the Lagrangian along the active constraints."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, cast

import numpy as np

from irm._constraints.face import Face
from irm._constraints.form import stack
from irm._constraints.qp import Polyhedron
from irm._model.hessian import Hessian, Means
from irm._model.iterate import Y
from manifolds._engine import EUCLIDEAN, PolyhedralSite, Site
from manifolds._numerics.arrays import EPS, Array, flatten, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import Rows, reciprocal, row_norms, scaled

if TYPE_CHECKING:
    from irm._constraints.measure import ConstrainedIterate
    from irm._constraints.polyhedral import PolyhedralIterate

#: Contacts count as dependent to within this, since a solution has them only so accurately.
_DEPENDENT = 1e-7


class OneSidedHessian(Hessian[Y], ABC):
    """One whose differences must not cross the limits that the point only touches."""

    #: A free direction that leaves every touched limit at unit speed; None if none is touched.
    _inward: Array | None = None

    @abstractmethod
    def _overshoot(self, v: Array) -> float:
        """The speed at which `v` crosses a touched limit."""

    def _open(self, inward: Array | None) -> None:
        self._inward, self.is_one_sided = inward, inward is not None

    def __call__(self, v: Array) -> Array:
        """A direction that would cross a limit is the difference of two that do not."""
        if self._inward is None or not (overshoot := self._overshoot(v)) > 0:
            return super().__call__(v)
        return super().__call__(v + overshoot * self._inward) - overshoot * self._inward_image

    @cached_property
    def _inward_image(self) -> Array:
        assert self._inward is not None
        return super().__call__(self._inward)


class FaceHessian(OneSidedHessian[Y]):
    """It works in Euclidean coordinates, as the quadratic programs do, whatever the metric."""

    def __init__(self, y: Y, means: Means, limits: Polyhedron, multipliers: Array) -> None:
        super().__init__(y, means)
        self.metric = EUCLIDEAN
        doubt = y.size * y.stretch + EPS * norm(y.gradient)
        reach = means.reach * self.accuracy * y.extent
        self._face = face = Face(limits, multipliers, doubt, reach, means.is_closed)
        self._open(None if face.inward is None else unflatten(face.inward, y.site.x))

    def _overshoot(self, v: Array) -> float:
        return self._face.overshoot(flatten(v))

    @property
    def gradient(self) -> Array:
        return self.project(self.y.gradient)

    def project(self, v: Array) -> Array:
        return unflatten(self._face.project(flatten(v)), v)

    def step(self, d: Array) -> Site:
        bent = self._face.curved(flatten(d), lambda step: self._drift(unflatten(step, d)))
        return self.y.site.move(unflatten(bent, d))

    def _conversion(self) -> None:
        return None

    @abstractmethod
    def _drift(self, d: Array) -> Array:
        """The true change of each row of the limits over the step `d`."""


class LagrangianHessian(FaceHessian["ConstrainedIterate"]):
    """Under general constraints and bounds."""

    def __init__(self, y: "ConstrainedIterate", means: Means) -> None:
        super().__init__(y, means, y.site.tangent_set[0], y.multipliers.program)

    @property
    def gradient(self) -> Array:
        return self.project(self.y.slopes)

    def _drift(self, d: Array) -> Array:
        site = self.y.site
        weights, change = site.tangent_set[1], site.shifted(d).values - site.values
        drift: Array = weights * np.pad(change, (0, weights.size - change.size))
        return drift

    def _pull(self, site: Site, gradient: Array) -> Array:
        return site.tangents.project(self.y.lagrangian_gradient(site, gradient))


class CornerHessian(FaceHessian["PolyhedralIterate"]):
    """On a manifold with corners, whose inequalities within `reach` have these `multipliers`."""

    def __init__(
        self, y: "PolyhedralIterate", means: Means, reach: float, multipliers: Array
    ) -> None:
        self._reach, self._multipliers = reach, multipliers
        (rows, self._slacks), equations = (
            y.site.tangents.inequalities(reach),
            y.site.tangents.equations(),
        )
        rows, free = stack([rows, equations], y.site.x.size), np.full(y.site.x.size, np.inf)
        lengths, zeros = row_norms(rows), np.zeros(equations.shape[0])
        self._weights = reciprocal(lengths)
        lower = np.concatenate([np.full(multipliers.size, -np.inf), zeros, -free])
        upper = np.concatenate([self._weights * np.append(self._slacks, zeros), free])
        limits = Polyhedron(scaled(rows, self._weights), lower, upper, _DEPENDENT)
        super().__init__(
            y, means, limits, np.pad(lengths * np.append(multipliers, zeros), (0, free.size))
        )

    def _contacts(self, site: Site) -> tuple[Rows, Array]:
        """The inequalities of the iterate, at another site."""
        return cast(PolyhedralSite, site).tangents.inequalities(self._reach, self.y.site.tangents)

    def _drift(self, d: Array) -> Array:
        change = self._slacks - self._contacts(self.y.site.move(d).restore())[1]
        drift: Array = self._weights * np.pad(change, (0, self._weights.size - change.size))
        return drift

    def _pull(self, site: Site, gradient: Array) -> Array:
        return site.tangents.project(gradient + self._contacts(site)[0].T @ self._multipliers)
