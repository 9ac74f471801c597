"""A system F(x) = 0 on a convex set: what the method for equations may ask of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from manifolds._arrays import Array, flatten, largest, unflatten
from manifolds._differences import Box, clip
from manifolds._equations import Equations
from manifolds._layout import Layout
from manifolds._rows import Rows


class System:
    """Points are vectors of real coordinates here."""

    saved = ("nfev", "njev")

    def __init__(
        self,
        fun: Callable[[Any], Any],
        jac: Any,
        layout: Layout,
        box: Box | None = None,
        projection: Callable[[Any], Any] | None = None,
    ) -> None:
        def counted(point: Any) -> Any:
            self.nfev += 1
            return fun(point)

        self.layout, self.box, self._projection = layout, box, projection
        self.equations = Equations("fun", counted, jac, layout, box)
        self.nfev = self.njev = 0

    def _shaped(self, x: Array) -> Array:
        return unflatten(x, self.layout.like)

    def residual(self, x: Array) -> Array:
        return self.equations.value(self._shaped(x))

    def jacobian(self, x: Array, residual: Array) -> Rows:
        self.njev += 1
        return self.equations.jacobian(self._shaped(x), residual)

    def flaw(self, x: Array, residual: Array, jacobian: Rows) -> str | None:
        """Proof that the user's Jacobian is wrong."""
        return self.equations.flaw(self._shaped(x), residual, jacobian)

    def project(self, x: Array) -> Array:
        if self._projection is None:
            return clip(x, self.box)
        return flatten(self.layout.pack(self._projection(self.point(x)), "the value of projection"))

    def point(self, x: Array) -> Any:
        return self.layout.export(self._shaped(x))

    def violation(self, x: Array, residual: Array) -> float:
        return largest(self.project(x) - x)

    def limits(self) -> Array:
        return np.concatenate(self.box) if self.box else np.empty(0)
