"""A Krylov probe of the curvature around a stationary point, for steps that would lower f."""

import itertools
import math
from typing import Generic, NamedTuple

from irm._model.conjugate import Conjugate, conjugate_directions
from irm._model.hessian import Hessian
from irm._model.iterate import Y
from manifolds._numerics.arrays import EPS, Array, Map
from manifolds._numerics.lanczos import Tridiagonal

#: A curvature or a slope is real if it is so many times its own error.
_SURE = 10
#: A curvature is flat if it is so many times smaller than those that the run has seen.
_FLAT = 100
#: A direction without positive curvature keeps its share of the residual, which is about 1 / √n
#: of a random vector. So there is none once the residual is down to this multiple of 1 / √n.
_UNLIKELY = 1e-3
#: The relative residual at which the least Ritz value has converged.
_CONVERGED = 1e-4
#: A check of that costs a pass over all steps, so the next waits until they have grown so much.
_BETWEEN_CHECKS = 1.1


class Lead(NamedTuple):
    """A unit vector, the length of a step along it, and f's two derivatives there."""

    direction: Array
    length: float
    slope: float
    curvature: float

    def fall(self, t: float) -> float:
        return -t * (self.slope + t * self.curvature / 2)


class Probe(Generic[Y]):
    """Conjugate gradients from a vector with a random part, which no symmetry of the run confines.

    Each direction is conjugate to those before it. So it is free of the steep directions found so
    far, and has negative curvature as soon as any vector of the Krylov space has. The Hessian is
    shifted by a little more than its error, so that the zero curvature of a symmetry is positive.

    `known` is a curvature that the run has seen, and `blur` the error of the gradient. A flat
    direction counts if its minimum lies beyond `far`, beside the size of the point, and its slope
    is more than `gentle`.
    """

    def __init__(
        self, hessian: Hessian[Y], known: float, blur: float, far: float, gentle: float
    ) -> None:
        self.hessian, self._known, self._blur, self._far = hessian, known, blur, far
        self._least_slope = gentle + blur + _SURE * EPS * hessian.y.gradient_norm
        #: The model's gradient, once it is minimized along each direction so far.
        self.rest = hessian.gradient
        #: The directions tried, and the least curvature among them.
        self.count, self.least = 0, math.inf
        #: A curvature must be below minus this to count. The first product sets it.
        self.shift = 0.0
        #: Whether `least` is the least eigenvalue.
        self.has_converged = False

    @property
    def met_flat(self) -> bool:
        return self.least < self._known / _FLAT

    def short(
        self, start: Array, most: int, precondition: Map | None, product: Map | None = None
    ) -> Lead | None:
        """Go on until nothing can be hidden any more, or `most` directions are tried in all.

        A `product` stands in for `shifted`, and gives the same.
        """
        hessian, matrix = self.hessian, Tridiagonal()
        enough = _UNLIKELY / math.sqrt(start.size) * hessian.metric.norm(start)
        steps = conjugate_directions(
            product or self.shifted, hessian.metric, start, precondition or hessian.project
        )
        for step in itertools.islice(steps, max(most - self.count, 0)):
            if lead := self._examine(step):
                return lead
            matrix.extend_by_conjugate(step.php / step.rz, step.beta)
            if hessian.metric.norm(step.r) <= enough:
                break
        if precondition is None:  # or the Ritz values are those of another operator
            self.least = min(self.least, matrix.ritz(0)[0] - self.shift)
        return None

    def thorough(self, start: Array, most: int) -> Lead | None:
        """Go on until the least eigenvalue has converged, or for `most` directions."""
        hessian, matrix, due, is_done = self.hessian, Tridiagonal(), 0, False
        steps = conjugate_directions(self.shifted, hessian.metric, start, hessian.project)
        for k, step in enumerate(itertools.islice(steps, most)):
            if (lead := self._examine(step)) and lead.curvature < 0:
                return lead
            matrix.extend_by_conjugate(step.php / step.rz, step.beta)
            is_done = step.is_last
            if k >= due and not is_done:
                (value, residual), due = matrix.ritz(0), int(_BETWEEN_CHECKS * k)
                is_done = residual <= max(_CONVERGED * value, self.shift / _SURE)
            if is_done:
                break
        self.least, self.has_converged = min(self.least, matrix.ritz(0)[0] - self.shift), is_done
        return None

    def conclude(self, count: int, least: float, has_converged: bool) -> None:
        """Take the outcome of a search that has gone on by other means."""
        self.count, self.least, self.has_converged = count, least, has_converged

    def overlook(self, lead: Lead) -> None:
        """f has not fallen along a lead, so from now on only a much stronger one counts."""
        self.shift = max(self.shift, -_FLAT * lead.curvature)

    def shifted(self, p: Array) -> Array:
        hessian, y, image = self.hessian, self.hessian.y, self.hessian(p)
        if not self.count:
            steepest = max(self._known, hessian.metric.norm(image) / hessian.metric.norm(p))
            # Along a symmetry the curvature is zero only to within the residual.
            slopes = hessian.accuracy * y.gradient_norm + y.size + self._blur / hessian.accuracy
            self.shift = _SURE * (hessian.error * steepest + slopes / y.length_along(p))
        shifted: Array = image + self.shift * p
        return shifted

    def _examine(self, step: Conjugate) -> Lead | None:
        y, metric = self.hessian.y, self.hessian.metric
        length, reach = metric.norm(step.p), y.length_along(step.p)
        slope = metric.inner(self.rest, step.p) / length
        curvature = step.php / length / length - self.shift
        self.count += 1
        self.least = min(self.least, curvature)

        is_resolved = curvature > self.shift / _SURE
        distance = abs(slope) / curvature if is_resolved else reach
        if curvature < -self.shift:
            t = reach
        elif distance > self._far * reach and self._is_own(slope, curvature):
            curvature = max(curvature, 0.0)
            t = abs(slope) / curvature if abs(slope) < reach * curvature else reach
        else:
            if is_resolved:
                image = step.hp - self.shift * step.p
                self.rest = self.rest - image * (slope / curvature / length)
            return None
        return Lead(step.p / math.copysign(length, -slope), t, -abs(slope), curvature)

    def _is_own(self, slope: float, curvature: float) -> bool:
        """Whether a flat direction's slope is more than rounding, and more than a leak.

        A direction of symmetry has no slope. What it gets from a little of the steep directions
        promises no larger fall of f than they do themselves.
        """
        flatness = abs(curvature) / self._known if self._known else 0.0
        leak = self.hessian.metric.norm(self.rest) * math.sqrt(_FLAT * flatness)
        return abs(slope) > max(leak, self._least_slope)
