"""The tangent space of a manifold that is given by an equation."""

import numpy as np

from manifolds._autodiff.equations import Equations
from manifolds._implicit.least_squares import EXACT
from manifolds._implicit.linearized import Linearized
from manifolds._numerics.arrays import Array, flatten, unflatten
from manifolds._numerics.rows import Rows, count_entries
from manifolds._tangents import Bending, TangentSpace

#: Equations that are redundant on the manifold only are so off it to within this multiple of the
#: distance.
_BLURRED = 100


class ImplicitTangents(TangentSpace):
    """The null space of the Jacobian. Where that is not finite, every projection is NaN.

    The point is `leftover` times its size away from the manifold, if a restoration stopped short.
    """

    def __init__(
        self, x: Array, equations: Equations, linearized: Linearized | None, leftover: float
    ) -> None:
        super().__init__(x)
        self._equations, self._linearized = equations, linearized
        self._is_rough, self._accuracy = leftover > 0, max(EXACT, _BLURRED * leftover)
        self.bending_error = equations.bending_error

    def project(self, v: Array) -> Array:
        if self._linearized is None:
            return np.full_like(v, np.nan)
        return unflatten(self._linearized.project(flatten(v), self._accuracy), v)

    def of_gradient(self, gradient: Array) -> Array:
        if self._linearized is None or not self._is_rough:
            return self.project(gradient)
        return unflatten(self._linearized.roughly(flatten(gradient), self._accuracy), gradient)

    def bending(self, gradient: Array) -> Bending | None:
        if self._linearized is None:
            return None
        multipliers = self._linearized.coefficients(flatten(gradient), self._accuracy)
        bend = self._equations.bending(self.x, multipliers)
        return None if bend is None else lambda v: unflatten(bend(flatten(v)), v)

    def count_entries(self) -> int | None:
        if (linearized := self._linearized) is None:
            return None
        rows = self._equations.entries(linearized.jacobian, self.x)
        return None if rows is None else count_entries(rows)

    def equations(self) -> Rows:
        if self._linearized is None:
            return np.empty((0, self.x.nbytes // 8))
        return self._linearized.rows
