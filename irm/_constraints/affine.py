"""Linear equations as a manifold, with one factorization for the whole run."""

from typing import Self

import numpy as np

from manifolds._engine import Bending, Site, TangentSpace, WayBack
from manifolds._numerics.arrays import Array, flatten, largest, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import Rows, RowSpace

#: Rows count as dependent to within this.
_ACCURACY = 1e-11
#: Equations contradict each other if the nearest point misses them by this share of its size.
_CONTRADICTION = 1e-9


class Affine:
    """The solutions of A x = b."""

    def __init__(self, rows: Rows, values: Array) -> None:
        self.rows, self.values, self.space = rows, values, RowSpace(rows, _ACCURACY)

    def __str__(self) -> str:
        return "Euclidean"


class _Parallel(TangentSpace):
    def __init__(self, x: Array, space: RowSpace) -> None:
        super().__init__(x)
        self._space = space

    def project(self, v: Array) -> Array:
        return unflatten(self._space.project(flatten(v)), v)

    def bending(self, gradient: Array) -> Bending:
        return np.zeros_like


class AffineSite(Site):
    manifold: Affine
    way_back = WayBack.NEAREST

    @cached_property
    def tangents(self) -> TangentSpace:
        return _Parallel(self.x, self.manifold.space)

    @cached_property
    def _misfit(self) -> Array:
        return np.asarray(self.manifold.values - self.manifold.rows @ flatten(self.x))

    def violation(self) -> float:
        return largest(self._misfit)

    def restore(self) -> Self:
        space, size = self.manifold.space, norm(self.x)
        step = space.solve(self._misfit)
        site = self.at(self.x + unflatten(step, self.x))
        is_met = norm(space.weights * site._misfit) <= _CONTRADICTION * max(size, norm(step))
        if is_met and not site._misfit[space.weights == 0].any():
            return self.at(site.x, infeasibility=0.0)
        return site
