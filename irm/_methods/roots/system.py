"""A system F(x) = 0 on a convex set: what the method for equations may ask of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from irm._io.keys import keys
from manifolds._autodiff.differences import Box, clip
from manifolds._autodiff.equations import Equations
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, flatten, largest, unflatten
from manifolds._numerics.layout import Layout
from manifolds._numerics.rows import Rows

#: The share of the point's size by which it is moved to see the scale of each equation. A
#: derivative would not do, as it vanishes at a multiple root.
REACH = 1e-2


def sensitivity(function: Callable[[Array], Array], x: Array, values: Array, sizes: Array) -> Array:
    """About how much each value changes when the entries of `x` change by their `sizes`."""
    found, rng = np.zeros(values.size), np.random.default_rng(1815)
    # Several directions, so that neither chance, a bound nor a domain's edge hides a change.
    signs = np.ones(x.size), rng.choice([-1, 1], x.size)
    for direction in signs * rng.uniform(0.5, 1, (2, x.size)):
        for step in (REACH * sizes * direction, -REACH * sizes * direction):
            with np.errstate(all="ignore"):
                change = np.abs(function(x + step) - values) / REACH
            found = np.maximum(found, np.where(np.isfinite(change), change, 0.0))
    return found


class System:
    """Points are vectors of real coordinates here."""

    saved = keys(nfev="gateway.nfev", njev="gateway.njev")

    def __init__(
        self,
        fun: Callable[[Any], Any],
        jac: Any,
        layout: Layout,
        box: Box | None = None,
        projection: Callable[[Any], Any] | None = None,
    ) -> None:
        self.layout, self.box, self._projection = layout, box, projection
        self.equations = Equations("fun", fun, jac, layout, box)
        self.gateway = self.equations.gateway
        #: What else a checkpoint notes about the system.
        self.identity: dict[str, str] = {}

    def _shaped(self, x: Array) -> Array:
        return unflatten(x, self.layout.like)

    def residual(self, x: Array) -> Array:
        return self.equations.value(self._shaped(x))

    def jacobian(self, x: Array, residual: Array) -> Rows:
        self.gateway.count(njev=1)
        return self.equations.jacobian(self._shaped(x), residual)

    def flaw(self, x: Array, residual: Array, jacobian: Rows) -> str | None:
        """Proof that the user's Jacobian is wrong."""
        return self.equations.flaw(self._shaped(x), residual, jacobian)

    def scales(self, x: Array, residual: Array, floors: Array) -> Array:
        """The size of each equation's terms at `x`, whose entries count as `floors` at least."""
        sizes = np.maximum(np.abs(x), floors)
        return sensitivity(lambda z: self.residual(self.project(z)), x, residual, sizes)

    def floors(self, x: Array, start: Array) -> Array:
        """The length that counts as 1 in each entry: less if it is smaller, also at the start.

        An entry that starts at zero has shown no scale of its own, and takes that of the others.
        """
        own = np.minimum(np.maximum(np.abs(x), np.abs(start)), 1.0)
        return np.where(start == 0, largest(own), own)

    def misfit(self, x: Array, residual: Array) -> Array:
        """How far each equation is from holding, for the default test."""
        return np.abs(residual)

    def project(self, x: Array) -> Array:
        if self._projection is None:
            return clip(x, self.box)
        nearest = checks.returned("projection", self._projection(self.point(x)))
        return flatten(self.layout.pack(nearest, "the value of projection"))

    def point(self, x: Array) -> Any:
        return self.layout.export(self._shaped(x))

    def violation(self, x: Array, residual: Array) -> float:
        return largest(self.project(x) - x)

    def limits(self) -> Array:
        return np.concatenate(self.box) if self.box else np.empty(0)
