"""Conditions (26) and (27) of Algorithm 1, which make any proposed direction one of descent."""

import math

from irm._directions.base import Direction
from irm._io.keys import keys
from irm._model.iterate import Iterate, Secant, Y
from manifolds._numerics.arrays import Array

#: μ of (26) and μ̄ of (27), for f in units of `Safeguard.unit`.
_MU = 1e-20
#: A step is straight if the restoration leaves this share of it. The next may be so much longer.
_STRAIGHT, _GROWTH = 0.9, 10


class Safeguard:
    saved = keys("length", "reach", "unit")

    def __init__(self, start: Iterate) -> None:
        #: The length of the last direction, and the most that the next may have.
        self.length = self.reach = start.extent
        #: The size of a gradient that counts as 1.
        self.unit = start.size or 1.0

    def rescale(self, y: Iterate) -> float:
        """Take the residual at `y` as the unit."""
        self.unit = y.size or 1.0
        return self.unit

    def direction(self, y: Y, source: Direction[Y], curvature: float) -> tuple[Array, float]:
        """What `source` proposes, cut back if need be, and f's slope along it.

        The projected gradient replaces a proposal that breaks (26) or (27).
        """
        if (d := source.propose(y)) is None:
            return self.steepest(y, curvature)
        metric = y.site.metric
        length, slope = metric.norm(d), metric.inner(y.tangent, d)
        limited = source.within_reach and length < math.inf
        if limited and (excess := max(length / self.reach, metric.strain(d))) > 1:
            d, length, slope = d / excess, length / excess, slope / excess
        descends = slope < 0 and slope / self.unit <= -_MU * length * length  # (26)
        if not (descends and length >= _MU * y.size / self.unit):  # (27)
            return self.steepest(y, curvature)
        self.length = length
        return d, slope

    def steepest(self, y: Iterate, curvature: float) -> tuple[Array, float]:
        """A multiple of the projected gradient that has (26) and (27), and its slope."""
        metric = y.site.metric
        sigma = 1 / max(curvature, y.size / self.reach, metric.strain(y.residual), _MU * self.unit)
        if y.residual is not y.tangent:
            # Under inequalities, a longer multiple of the residual may leave the tangent set.
            sigma = min(sigma, 1 / (metric.norm(y.tangent) or 1.0))
        sigma = max(sigma, _MU / self.unit)
        self.length = sigma * y.size
        return -sigma * y.residual, -sigma * y.size * y.size

    def observe(self, secant: Secant[Iterate]) -> None:
        # Where the restoration takes back much of a step, a longer one is of no use.
        is_straight = secant.length > _STRAIGHT * secant.t * self.length
        self.reach = max(secant.new.extent, (_GROWTH if is_straight else 1) * secant.length)
