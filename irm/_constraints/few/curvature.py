"""The Hessian of the Lagrangian along the face of a few constraints."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from irm._constraints.curvature import OneSidedHessian
from irm._constraints.face import Face
from irm._constraints.limited import as_limited
from irm._model.hessian import Means
from manifolds._engine import Site
from manifolds._numerics.arrays import Array, flatten, unflatten

if TYPE_CHECKING:
    from irm._constraints.few.measure import FaceIterate

#: No straight difference is longer than this share of the point.
_LONGEST = 1e-6


class FrameHessian(OneSidedHessian["FaceIterate"]):
    #: The face in the frame's coordinates, if the point touches a limit that does not hold it.
    _touched: Face | None = None

    def __init__(self, y: "FaceIterate", means: Means) -> None:
        super().__init__(y, means)
        site, frame, form = y.site, y.linearization, y.site.constraints
        assert site.sides is not None
        reach, is_free = means.reach * self.accuracy * y.extent, site.sides == 0
        if frame.rows.size and (form.slack(site.values) <= reach * frame.lengths)[is_free].any():
            slacks = (
                np.where(is_free, limit - site.values, 0) for limit in (form.lower, form.upper)
            )
            limits = frame.polyhedron(*slacks)
            self._touched = Face(limits, np.zeros(limits.lower.size), 0.0, reach, means.is_closed)
            inward = self._touched.inward
            self._open(None if inward is None else frame.vector(inward))

    def _overshoot(self, v: Array) -> float:
        assert self._touched is not None
        return self._touched.overshoot(self.y.linearization.coordinates(v))

    def project(self, v: Array) -> Array:
        return self._along(self.y.site.base.tangents.project(v))

    def _along(self, v: Array) -> Array:
        if self._touched is None:
            return self.y.site.face.along(v)
        coordinates = self.y.linearization.coordinates(v)
        return v - self.y.linearization.vector(coordinates - self._touched.project(coordinates))

    def _has_room(self) -> bool:
        site = self.y.site
        is_clear = not site.excess[site.constraints.inequalities].any()
        return is_clear and site.clearance > _LONGEST * self.y.extent

    def _conversion(self) -> Callable[[Array, Array], Array] | None:
        y, base = self.y, self.y.site.base
        convert = base.conversion(y.lagrangian_gradient(y.site, y.gradient))
        if convert is None or (bend := y.site.constraints.bending(base.x, y.multipliers)) is None:
            return None

        def converted(v: Array, product: Array) -> Array:
            product += unflatten(bend(flatten(base.velocity(v))), product)
            return self._along(convert(v, product))

        return converted

    def _pull(self, site: Site, gradient: Array) -> Array:
        whole = self.y.lagrangian_gradient(site, gradient)
        return site.metric.gradient(whole, as_limited(site).base.tangents)
