"""A Krylov probe of the curvature around a stationary point, for steps that would lower f."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np
import scipy

from irm._model.conjugate import Conjugate, conjugate_directions
from irm._model.hessian import Hessian
from irm._model.iterate import Y
from manifolds._numerics.arrays import EPS, Array

#: A curvature or a slope is real if it is so many times its own error.
_SURE = 10
#: A curvature is flat if it is so many times smaller than those that the run has seen.
_FLAT = 100
#: A direction without positive curvature keeps its share of the residual, which is about 1 / √n
#: of a random vector. So there is none once the residual is down to this multiple of 1 / √n.
_UNLIKELY = 1e-3
#: The relative residual at which the least Ritz value has converged.
_CONVERGED = 1e-4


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
    far, and has negative curvature as soon as any vector of the Krylov space has.

    `known` is a curvature that the run has seen, and `blur` the error of the gradient. A flat
    direction counts if its minimum lies beyond `far`, beside the size of the point.
    """

    def __init__(self, hessian: Hessian[Y], known: float, blur: float, far: float) -> None:
        self._hessian, self._known, self._blur, self._far = hessian, known, blur, far
        #: The model's gradient, once it is minimized along each direction so far.
        self.rest = hessian.gradient
        #: The directions tried, and the least and the largest curvature among them.
        self.count, self.least, self._steepest = 0, math.inf, 0.0
        #: Whether `least` is the least eigenvalue.
        self.has_converged = False

    @property
    def met_flat(self) -> bool:
        return self.least < self._known / _FLAT

    def short(self, start: Array, most: int, precondition: Callable[[Array], Array]) -> Lead | None:
        """Go on until nothing can be hidden any more, or `most` directions are tried in all."""
        norm = self._hessian.metric.norm
        enough = _UNLIKELY / math.sqrt(start.size) * norm(start)
        ritz = _Ritz()
        for step in (
            conjugate_directions(self._hessian, start, precondition) if self.count < most else ()
        ):
            if lead := self._examine(step):
                return lead
            ritz.extend(step)
            if self.count >= most or norm(step.r) <= enough:
                break
        # With a preconditioner these would be the eigenvalues of another operator.
        if precondition == self._hessian.project:
            self.least = min(self.least, ritz.least()[0])
        return None

    def thorough(self, start: Array, most: int) -> Lead | None:
        """Go on until the least eigenvalue has converged."""
        ritz, due, hessian = _Ritz(), 0, self._hessian
        for k, step in enumerate(conjugate_directions(hessian, start, hessian.project)):
            if lead := self._examine(step):
                return lead
            ritz.extend(step)
            if k >= most:
                return None
            if k >= due:
                (value, residual), due = ritz.least(), k + k // 10
                self.least = min(self.least, value)
                if residual <= _CONVERGED * abs(value) + EPS * self._steepest:
                    break
        self.least = min(self.least, ritz.least()[0])
        self.has_converged = True
        return None

    def _examine(self, step: Conjugate) -> Lead | None:
        hessian, y, metric = self._hessian, self._hessian.y, self._hessian.metric
        length, reach = metric.norm(step.p), y.length_along(step.p)
        slope, curvature = metric.inner(self.rest, step.p) / length, step.php / length / length
        self.count += 1
        self.least = min(self.least, curvature)
        self._steepest = max(self._steepest, metric.norm(step.hp) / length)

        def lead(t: float, curvature: float) -> Lead:
            return Lead(step.p / math.copysign(length, -slope), t, -abs(slope), curvature)

        # Along a symmetry the curvature is zero only to within the residual.
        error = hessian.accuracy * (self._steepest + y.gradient_norm / reach)
        error += (y.size + self._blur / hessian.accuracy) / reach
        if curvature < -_SURE * error:
            return lead(reach, curvature)
        is_resolved = curvature > error
        distance = abs(slope) / curvature if is_resolved else reach
        # What leaks into a direction of symmetry from the steep ones promises no more than they do.
        steep = metric.norm(self.rest) * math.sqrt(
            _FLAT * abs(curvature) / (self._known or math.inf)
        )
        noise = _SURE * EPS * y.gradient_norm + self._blur
        if distance > self._far * reach and abs(slope) > max(steep, noise):
            if abs(slope) < reach * curvature:
                return lead(abs(slope) / curvature, curvature)
            return lead(reach, max(curvature, 0.0))
        if is_resolved:
            self.rest = self.rest - step.hp * (slope / curvature / length)
        return None


class _Ritz:
    """Lanczos's tridiagonal matrix, from the coefficients of conjugate gradients."""

    def __init__(self) -> None:
        self._diagonal: list[float] = []
        self._beside: list[float] = []
        self._carried = 0.0

    def extend(self, step: Conjugate) -> None:
        pivot, beta = step.php / step.rz, max(step.beta, 0.0)
        self._diagonal.append(pivot + self._carried)
        self._beside.append(math.sqrt(beta) * pivot)
        self._carried = beta * pivot

    def least(self) -> tuple[float, float]:
        """The least Ritz value, and the norm of its residual."""
        if not self._diagonal or not 0 < (scale := max(map(abs, self._diagonal))) < math.inf:
            return math.inf, 0.0
        diagonal, beside = np.array([self._diagonal, self._beside]) / scale
        values, vectors = scipy.linalg.eigh_tridiagonal(
            diagonal, beside[:-1], select="i", select_range=(0, 0)
        )
        return float(values[0] * scale), float(abs(self._beside[-1] * vectors[-1, 0]))
