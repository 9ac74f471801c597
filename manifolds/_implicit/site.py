"""A point of a manifold that is given by an equation, and the way back to that."""

import math
from typing import Any, Self

import numpy as np
import scipy

from manifolds._autodiff.equations import Equations
from manifolds._gauss_newton import Model, RestoredSite, Tactic
from manifolds._implicit.linearized import Linearized, is_large, linearize
from manifolds._implicit.solver import Solver
from manifolds._implicit.tangents import ImplicitTangents
from manifolds._numerics.arrays import EPS, Array, flatten, gaussian, largest, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import reciprocal
from manifolds._site import Site, WayBack
from manifolds._tangents import TangentSpace

#: A smaller point counts as this large.
_LEAST_SIZE = 1e-3
#: The furthest from the manifold that a restoration may end, beside the point.
_FURTHEST = 1e-7
#: Any point may be so far from the manifold, beside its size, by noise or a rough restoration.
_STRAY = 1e-5
#: The length of the step that tests the Jacobian's rank, beside the point.
_RANK_STEP = 1e-6
#: The calls of H that L-BFGS gets from a start that resists, and the misfit that stands for NaN.
_RELAXATIONS, _WILD = 500, 1e10


class _Model(Model["ImplicitSite"]):
    #: Nothing tells the rounding error within H, which a long sum or a cancellation makes large.
    noise = 1e-8

    def __init__(self, site: "ImplicitSite", linearized: Linearized, tactic: Tactic) -> None:
        super().__init__(site, tactic)
        self._linearized, self._size = linearized, site.extent
        # A row that is too short to remove its value counts as just long enough.
        needed = np.abs(site.residual) / (tactic.reach * self._size)
        lengths = np.maximum(reciprocal(linearized.weights), needed)
        if not tactic.balanced:
            lengths[:] = largest(lengths) or 1.0
        self._weights = reciprocal(lengths)

    def is_met(self) -> bool:
        distance, h = self.site.allowance
        is_near = self.misfit(self.site) * self._size < distance and self.site.violation() < h
        return is_near or self._linearized.is_rounding(self.site.residual)

    def misfit(self, site: "ImplicitSite") -> float:
        misfit = norm(self._weights * site.residual) if site.violation() < math.inf else math.inf
        return misfit / self._size

    def solve(self, damping: float) -> Array:
        b, linearized = -self.site.residual, self._linearized
        return linearized.damped(b, self._weights, damping) if damping else linearized.solve(b)

    def length(self, d: Array) -> float:
        return norm(d) / self._size

    def end(self, d: Array) -> "ImplicitSite":
        site = self.site
        return site.at(site.x + unflatten(d, site.x), allowance=site.allowance)

    def settled(self) -> "ImplicitSite":
        site = self.site
        return site.marked(leftover=self.misfit(site) * self._size) if site.allowance[0] else site


class ImplicitSite(RestoredSite):
    """The Jacobian that projects at a point also restores the steps from that point."""

    #: The distance from the manifold, and the h, below which a restoration from here may stop.
    allowance = (0.0, 0.0)
    kept = ("leftover",)

    @cached_property
    def solver(self) -> Solver:
        return Solver(Equations("H", self.manifold._fun, self.manifold._jac, self.layout), self.x)

    @cached_property
    def values(self) -> Array:
        return self.solver.equations.value(self.x)

    @cached_property
    def residual(self) -> Array:
        """The values that a step can change."""
        return np.where(self.solver.matters, self.values, 0.0)

    @cached_property
    def linearization(self) -> Linearized | None:
        return linearize(self.solver, self.x, self.values)

    @cached_property
    def tangents(self) -> TangentSpace:
        leftover = self.leftover / self.extent
        return ImplicitTangents(self.x, self.solver.equations, self.linearization, leftover)

    @cached_property
    def extent(self) -> float:
        return max(norm(self.x), _LEAST_SIZE)

    @property
    def way_back(self) -> WayBack:
        return WayBack.GRADUAL if is_large(self.x, self.values) else WayBack.EXACT

    def at(self, x: Array, **known: Any) -> Self:
        return super().at(x, solver=self.solver, **known)

    def move(self, d: Array) -> Site:
        site = self.at(self.x + d, inherited=self.linearization)
        return site.failed() if self._is_overrun(site, norm(d)) else site

    def _is_overrun(self, site: Self, length: float) -> bool:
        """Whether a step to `site` ends further from the manifold than it is long.

        It has then passed the radius of curvature. Its restoration would be slow, and might lead
        to another sheet. A Jacobian that loses rank cannot tell.
        """
        if self.linearization is None or not site.violation() < math.inf:
            return False
        distance = norm(self.linearization.weights * site.residual)
        return distance > max(length, _STRAY * self.extent) and not self._loses_rank

    def violation(self) -> float:
        return norm(self.values)

    def restore(self) -> Self:
        if self.leftover:
            return self._anew((0.0, 0.0)).restore()
        self.solver.begin_restoration(is_of_start=self.inherited is None)
        site = super().restore()
        if self.inherited is None:
            self.solver.forget()  # what held far from the manifold says nothing about it
        return site

    def approach(self, distance: float, h: float) -> Site:
        if self.solver.factorizes:  # then a step costs far less than the factorization did
            return self.restore()
        site = self._anew((min(distance, _FURTHEST * self.extent), h)).restore()
        return site.marked(infeasibility=site.violation()) if site.leftover else site

    def _anew(self, allowance: tuple[float, float]) -> Self:
        """The same point, to be restored as a trial."""
        inherited = self.inherited or self.linearization
        return self.at(self.x, values=self.values, allowance=allowance, inherited=inherited)

    def model(self, linearization: Linearized, tactic: Tactic, previous: Any) -> Model[Any]:
        return _Model(self, linearization, tactic)

    def kicked(self, rng: np.random.Generator, size: float) -> Self:
        if not size:
            return self
        kick = gaussian(rng, self.x)
        return self.at(self.x + kick * (size * (norm(self.x) or 1.0) / norm(kick)))._relaxed()

    def _relaxed(self) -> Self:
        """Where L-BFGS leads on ‖H‖². It follows a narrow valley that Gauss–Newton steps cross."""
        if (first := self.linearization) is None:
            return self
        weights, best = first.weights / self.extent, (math.inf, self)

        def misfit(z: Array) -> tuple[float, Array]:
            nonlocal best
            site = self.at(unflatten(self.extent * z, self.x))
            if site.linearization is None or not (size := norm(weights * site.residual)) < _WILD:
                return _WILD, np.zeros_like(z)
            best = min(best, (size, site), key=lambda pair: pair[0])
            slope = site.linearization.jacobian.backward(weights * weights * site.residual)
            return size * size / 2, self.extent * slope

        limits = {"maxfun": _RELAXATIONS, "maxcor": 5, "ftol": EPS, "gtol": 0}
        z = flatten(self.x) / self.extent
        scipy.optimize.minimize(misfit, z, jac=True, method="L-BFGS-B", options=limits)
        return best[1]

    def rank(self) -> tuple[float, ...]:
        return not math.isfinite(h := self.violation()), h

    def description(self) -> str:
        return "Implicit"

    def flaw(self) -> str | None:
        equations = self.solver.equations
        if not equations.gateway.has_jac or self.linearization is None:
            return None
        return equations.flaw(self.x, self.values, self.linearization.jacobian)

    def remark(self) -> str:
        if not self._loses_rank:
            return ""
        return (
            "The Jacobian of H loses rank at or near this point, so the set may have no tangent "
            "space there. If you can, describe it by equations whose gradients stay independent."
        )

    @cached_property
    def _loses_rank(self) -> bool:
        """Whether undoing what curvature adds to a short step takes a longer step than that."""
        if (linearized := self.linearization) is None:
            return False
        v = gaussian(np.random.default_rng(1815), self.x)
        v *= _RANK_STEP * self.extent / norm(v)
        ahead, behind = (self.at(self.x + step).residual for step in (v, -v))
        if not math.isfinite(norm(ahead) + norm(behind)):
            return False
        curved = (ahead + behind) / 2 - self.residual
        is_flat = curved.any() and not linearized.weights.any()
        return bool(is_flat) or norm(linearized.solve(curved)) > norm(v)

    def snapshot(self) -> dict[str, Any]:
        if self.way_back is not WayBack.GRADUAL:
            return super().snapshot()
        return super().snapshot() | {"solver": self.solver.snapshot()}

    def revived(self, snapshot: dict[str, Any]) -> Self:
        if "solver" in snapshot:
            self.solver.revive(snapshot["solver"])
        return super().revived(snapshot)
