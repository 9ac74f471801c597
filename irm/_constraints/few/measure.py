"""Stationarity under a few constraints: which of them hold the point, and what is left of ∇f."""

from dataclasses import InitVar, dataclass, field

import numpy as np

from irm._constraints.few.frame import Frame
from irm._constraints.few.freedom import along_the_face
from irm._constraints.few.restoration import DEPTHS
from irm._constraints.few.site import FaceSite
from irm._constraints.hessians import LowRank
from irm._constraints.lagrangian import LagrangianMeasure, LimitedIterate, believed
from irm._constraints.qp import solve_qp
from irm._io.keys import keys
from irm._model.hessian import Freedom, Means
from irm._model.iterate import Iterate, Secant
from irm._model.measure import At
from manifolds._numerics.arrays import EPS, Array

#: A limit is touched within this distance, beside the point. Noise may keep a restoration so far.
_TOUCHING = 1e-12
#: f pushes on a limit if the multiplier is so many times its rounding error.
_SURE = 10


@dataclass(eq=False)
class FaceIterate(LimitedIterate):
    """Its `tangent` and `residual` are both the gradient along the face of its site."""

    site: FaceSite
    multipliers: Array = field(kw_only=True)
    #: Its `gradient_norm`, as found on the manifold alone. A checkpoint does not keep it.
    whole_norm: InitVar[float | None] = field(default=None, kw_only=True)

    saved = keys(Iterate.saved, "multipliers")

    def __post_init__(self, whole_norm: float | None) -> None:
        if whole_norm is not None:
            self.gradient_norm = whole_norm

    @property
    def linearization(self) -> Frame:
        assert self.site.linearization is not None  # or the point would be no iterate
        return self.site.linearization

    @property
    def forces(self) -> tuple[Array, float]:
        return self.multipliers, 0.0


class FaceResidual(LagrangianMeasure[FaceIterate]):
    """The projection of the gradient on the cone of the limits that the point touches.

    The other limits could only shorten it, so it bounds the AGP residual from above.
    """

    def complete(self, y: Iterate, seen: At[FaceSite]) -> FaceIterate | None:
        site = seen.site
        if (frame := site.linearization) is None:
            return None
        whole = site.metric.gradient(y.gradient, site.base.tangents) if site.is_faced else y.tangent
        sides, multipliers = self._held(site, frame, frame.coordinates(whole), y.gradient_norm)
        faced = site.facing(sides)
        residual = faced.face.along(whole)
        size = site.metric.norm(residual)
        basics = faced, y.f, y.gradient, residual, residual, size, size
        return FaceIterate(
            *basics,
            widening=y.widening,
            multipliers=frame.weights * multipliers,
            whole_norm=max(y.gradient_norm, y.size),
        )

    def _held(
        self, site: FaceSite, frame: Frame, gradient: Array, scale: float
    ) -> tuple[Array, Array]:
        """The sides that hold the point, and the multipliers of the frame's rows."""
        form, equal = self._constraints, ~self._constraints.inequalities
        if gradient.size and not equal.all():
            near = 2 * DEPTHS[-1] * frame.rounding + _TOUCHING * site.extent * frame.lengths
            below, above = site.values - form.lower <= near, form.upper - site.values <= near
            if ((below | above) & ~equal).any():
                cone = np.where(below | equal, 0.0, -np.inf), np.where(above | equal, 0.0, np.inf)
                guess = None if site.sides is None else np.append(site.sides, 0 * gradient)
                program = LowRank(gradient.size), gradient, frame.polyhedron(*cone), guess
                # Where the program fails, the equations alone give an upper bound of the residual.
                if solution := solve_qp(*program):
                    found = solution.multipliers[: equal.size]
                    found = found * (equal | (np.abs(found) > _SURE * EPS * scale))
                    return np.where(equal, 1.0, np.sign(found)), found
        found = np.zeros(equal.size)
        found[equal] = frame.space(equal).coefficients(-gradient)
        return equal * 1.0, found

    def secant(
        self, old: FaceIterate, new: FaceIterate, t: float, slope: float
    ) -> Secant[FaceIterate]:
        metric, s = new.site.metric, new.site.step_from(old.site)
        change = new.tangent - metric.transport(old.site.metric, old.tangent)
        if not np.array_equal(old.site.sides, new.site.sides):  # type: ignore[arg-type]
            # Both gradients must be those of the Lagrangian with the new multipliers.
            frame = old.linearization
            extra = frame.vector((frame.lengths * (new.multipliers - old.multipliers)) @ frame.rows)
            change = new.site.face.along(change - metric.transport(old.site.metric, extra))
        if metric.is_euclidean:
            change = believed(change, old, new, s)
        return Secant(old, new, s, change, t, slope)

    def freedom(self, y: FaceIterate, means: Means) -> Freedom:
        return along_the_face(y, y.site, y.linearization, means)

    def released(self, y: FaceIterate) -> FaceSite:
        inequalities = self._constraints.inequalities
        return y.site.facing(1.0 * ~inequalities) if inequalities.any() else y.site

    def _lengths(self, y: FaceIterate) -> Array:
        return y.linearization.lengths * y.stretch
