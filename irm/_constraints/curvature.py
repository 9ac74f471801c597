"""The Hessian of the Lagrangian along the active constraints."""

import math
from typing import TYPE_CHECKING

import numpy as np

from irm._constraints.face import Face
from irm._constraints.site import as_cut
from irm._model.hessian import Hessian, Means
from manifolds._engine import EUCLIDEAN, Site
from manifolds._numerics.arrays import EPS, Array, flatten, norm, unflatten
from manifolds._numerics.cached import cached_property

if TYPE_CHECKING:
    from irm._constraints.measure import ConstrainedIterate


class LagrangianHessian(Hessian["ConstrainedIterate"]):
    """It works in Euclidean coordinates, as the quadratic programs do, whatever the metric."""

    def __init__(self, y: "ConstrainedIterate", means: Means) -> None:
        super().__init__(y, means)
        self.metric = EUCLIDEAN
        doubt = y.size * y.stretch + EPS * norm(y.gradient)
        reach = means.reach * self.accuracy * y.extent
        self._face = Face(y.site.tangent_set[0], y.multipliers.program, doubt, reach)
        self.is_one_sided = self._face.inward is not None

    def __call__(self, v: Array) -> Array:
        """A direction that would cross a limit is the difference of two that do not."""
        inward = self._face.inward
        if inward is None or not (overshoot := self._face.overshoot(flatten(v))) > 0:
            return super().__call__(v)
        inside = super().__call__(v + overshoot * unflatten(inward, v))
        return inside - overshoot * self._inward_image

    @cached_property
    def _inward_image(self) -> Array:
        assert self._face.inward is not None
        return super().__call__(unflatten(self._face.inward, self.y.site.x))

    @property
    def gradient(self) -> Array:
        return self.project(self.y.slopes)

    def project(self, v: Array) -> Array:
        return unflatten(self._face.project(flatten(v)), v)

    def step(self, d: Array) -> Site:
        site = self.y.site
        weights = site.tangent_set[1]

        def drift(step: Array) -> Array:
            change = site.shifted(unflatten(step, d)).values - site.values
            return weights * np.pad(change, (0, weights.size - change.size))

        return site.move(unflatten(self._face.curved(flatten(d), drift), d))

    def _conversion(self) -> None:
        return None

    def _pull(self, site: Site, gradient: Array) -> Array:
        cut, multipliers = as_cut(site), self.y.multipliers
        if site is self.y.site:
            jacobian = self.y.linearization.jacobian
        elif math.isfinite(norm(cut.values)):
            jacobian = cut.constraints.jacobian(cut.x, cut.values)
        else:
            return np.full_like(gradient, np.nan)
        force = unflatten(jacobian.T @ multipliers.rows + multipliers.bounds, gradient)
        return site.tangents.project(gradient + force)
