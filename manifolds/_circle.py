"""Complex vectors whose entries have modulus 1."""

import numpy as np
from scipy import sparse

from manifolds._base import BuiltIn
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, flatten, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._numerics.rows import Rows
from manifolds._site import ExactSite, Site, WayBack
from manifolds._tangents import Bending, TangentSpace


class CircleTangents(TangentSpace):
    @cached_property
    def _conjugate(self) -> Array:
        return self.x.conj()

    def project(self, v: Array) -> Array:
        turned: Array = self._conjugate * v
        turned.real = 0
        turned *= self.x
        return turned

    def bending(self, gradient: Array) -> Bending:
        multipliers = (self._conjugate * gradient).real.astype(complex)
        return lambda v: v * multipliers

    def equations(self) -> Rows:
        index = np.arange(2 * self.x.size)
        return sparse.csr_array((flatten(self.x), (index // 2, index)))


class CircleSite(ExactSite):
    @cached_property
    def tangents(self) -> TangentSpace:
        return CircleTangents(self.x)

    @property
    def way_back(self) -> WayBack:
        return WayBack.NEAREST

    @cached_property
    def moduli(self) -> Array:
        moduli: Array = np.abs(self.x)
        return moduli

    def violation(self) -> float:
        return norm(self.moduli - 1)

    def restore(self) -> Site:
        if self.moduli.min() > 1e-280:
            return self.landed(self.x * (1 / self.moduli))
        return self.landed(np.exp(1j * np.angle(self.x)))


class ComplexCircle(BuiltIn):
    """Phases: the complex vectors whose entries have modulus 1, with h(z) = ‖|z| − 1‖.

    Parameters
    ----------
    n : int
        The number of entries.

    Examples
    --------
    >>> ComplexCircle(3).restore([3 + 4j, 2j, 5])
    array([0.6+0.8j, 0. +1.j , 1. +0.j ])
    """

    _stack_type = CircleSite

    def __init__(self, n: int) -> None:
        super().__init__(CircleSite, Layout((checks.integer("n", n),), complex), f"{n}")
