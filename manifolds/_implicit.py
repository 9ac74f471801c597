"""A manifold from its equation alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from manifolds._base import BuiltIn, shape_argument
from manifolds._numerics import checks, clock
from manifolds._numerics.arrays import EPS, Array, flatten, gaussian, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.equations import Equations, rounding_of
from manifolds._numerics.layout import Layout
from manifolds._numerics.rows import Rows, RowSpace, is_finite
from manifolds._numerics.source import Source
from manifolds._site import Site
from manifolds._tangents import TangentSpace

#: The Gauss–Newton steps granted to a trial point, and to a start.
_TRIAL_STEPS, _START_STEPS = 80, 300
#: The sizes of the random moves that get a start away from where the Jacobian is no guide.
_KICKS = (1e-3, 0.1, 1.0, 1.0, 10.0)
#: How much of the residual a step on an old factorization may leave.
_CHORD_RATE = 0.1


@dataclass(frozen=True)
class _Linearization:
    jacobian: Rows
    space: RowSpace
    rounding: Array


class ImplicitTangents(TangentSpace):
    """The null space of the Jacobian. Where that is not finite, every projection is NaN."""

    def __init__(self, x: Array, linearization: _Linearization | None) -> None:
        super().__init__(x)
        self._linearization = linearization

    def project(self, v: Array) -> Array:
        if self._linearization is None:
            return np.full_like(v, np.nan)
        return unflatten(self._linearization.space.project(flatten(v)), v)

    def equations(self) -> Rows:
        if self._linearization is None:
            return np.empty((0, self.x.nbytes // 8))
        return self._linearization.jacobian


class ImplicitSite(Site):
    """The factorization that projects at a point also restores the steps from that point."""

    #: The linearization at the point that a tangent step came from.
    inherited: _Linearization | None = None
    #: Whether a restoration ended here without reaching the manifold.
    stuck = False

    @cached_property
    def equations(self) -> Equations:
        return Equations("H", self.manifold._fun, self.manifold._jac, self.layout)

    @cached_property
    def values(self) -> Array:
        return self.equations.value(self.x)

    @cached_property
    def linearization(self) -> _Linearization | None:
        """None where H or its Jacobian is not finite."""
        if not np.isfinite(self.values).all():
            return None
        jacobian = self.equations.jacobian(self.x, self.values)
        if not is_finite(jacobian):
            return None
        space = RowSpace(jacobian, self.equations.accuracy)
        return _Linearization(jacobian, space, rounding_of(jacobian, self.values, self.x))

    @cached_property
    def tangents(self) -> TangentSpace:
        return ImplicitTangents(self.x, self.linearization)

    def at(self, x: Array) -> Self:
        site = super().at(x)
        site.equations = self.equations
        return site

    def move(self, d: Array) -> Site:
        site = self.at(self.x + d)
        site.inherited = self.linearization
        return site

    def violation(self) -> float:
        return norm(self.values)

    def description(self) -> str:
        return "Implicit"

    def flaw(self) -> str | None:
        if self.equations.source is not Source.JAC or self.linearization is None:
            return None
        return self.equations.contradiction(self.x, self.values, self.linearization.jacobian)

    def restore(self) -> Site:
        if self.stuck:
            return self
        if self.inherited:
            site = self._descend(_TRIAL_STEPS, self.inherited)
            site.infeasibility = math.inf if site.stuck else 0.0
            return site
        best, rng = self._descend(_START_STEPS, None), np.random.default_rng(1815)
        for size in _KICKS:
            if not best.stuck:
                break
            kick = gaussian(rng, self.x)
            kick *= size * (norm(self.x) or 1.0) / norm(kick)
            other = self.at(self.x + kick)._descend(_START_STEPS, None)
            if other.infeasibility < best.infeasibility or math.isnan(best.infeasibility):
                best = other
        return best

    def _descend(self, steps: int, model: _Linearization | None) -> "ImplicitSite":
        """Gauss–Newton steps, on an old factorization for as long as that converges fast."""
        site, slow = self, 0
        for _ in range(steps):
            clock.reached(site)
            old = model is not None
            if (model := model or site.linearization) is None:
                break
            if np.all(np.abs(site.values) <= model.rounding):
                return site._landed()
            d = unflatten(model.space.solve(-site.values), site.x)
            before, following = site._misfit(model), site.at(site.x + d)
            after = following._misfit(model)
            if old and not after <= _CHORD_RATE * before:
                site, model = following if after < before else site, None
                continue
            # What a short Newton step does not remove is the rounding error of H.
            short = max(norm(d), before) <= (1e-8 if after > 0.9 * before else EPS) * site._size
            if short and before > 0:
                return (following if after < before else site)._landed()
            if not after < 0.99 * before:
                following = site._damped(model, d)
                slow += not following._misfit(model) < 0.99 * before
                if following is site or slow > steps // 20:
                    break
            site, model = following, model if after <= _CHORD_RATE * before else None
        site = site.at(site.x)
        site.stuck = True
        return site

    def _damped(self, model: _Linearization, d: Array) -> "ImplicitSite":
        """A better site by a shorter step, or else by one turned towards steepest descent."""
        before = self._misfit(model)
        for t in (0.5, 0.2, 0.05):
            if (site := self.at(self.x + t * d))._misfit(model) < (1 - t / 4) * before:
                return site
        for damping in np.logspace(-6, 12, 10) if before else ():
            space = RowSpace(model.jacobian, self.equations.accuracy, damping=damping)
            site = self.at(self.x + unflatten(space.solve(-self.values), self.x))
            if site._misfit(model) < before:
                return site
        return self

    def _misfit(self, model: _Linearization) -> float:
        """The residual with each equation in units of length."""
        finite = np.isfinite(self.values).all()
        return norm(model.space.weights * self.values) if finite else math.inf

    @property
    def _size(self) -> float:
        return max(norm(self.x), 1e-3)

    def _landed(self) -> "ImplicitSite":
        site = self.at(self.x)
        site.values, site.infeasibility = self.values, 0.0
        if "linearization" in vars(self):
            site.linearization = self.linearization
        return site


class Implicit(BuiltIn):
    """The solutions of H(x) = 0, with h(x) = ‖H(x)‖.

    Restoration is a damped Gauss–Newton method, and the tangent space is the null space of the
    Jacobian. The equations may be redundant and of any scale, but the rank of the Jacobian should
    be constant near the solution.

    Parameters
    ----------
    H : callable
        ``H(x)`` gives a number or an array of any shape.
    shape : int or tuple of int, optional
        The shape of a point; by default that of the start.
    jac : callable or "3-point", optional
        ``jac(x)`` gives the Jacobian: dense or sparse of shape (m, n), with H and x flattened, or
        dense of shape (m, *shape). A sparse one is factorized as such. By default it comes from
        autograd or, up to 1000 unknowns, from finite differences.
    dtype : {float, complex}, default float
        That of the points, if `shape` is given.

    Examples
    --------
    >>> import irm
    >>> ellipse = Implicit(lambda x: x[0] ** 2 / 4 + x[1] ** 2 - 1, shape=2)
    >>> round(irm.minimize(lambda x: x[0], manifold=ellipse, rng=0).fun, 9)
    -2.0
    """

    def __init__(
        self, H: Callable[[Any], Any], shape: Any = None, jac: Any = None, *, dtype: Any = float
    ) -> None:
        checks.function("H", H)
        checks.jacobian(jac)
        self._fun, self._jac = H, jac
        field = checks.field(dtype, float)
        layout = None if shape is None else Layout(shape_argument((shape,)), field)
        super().__init__(ImplicitSite, layout, f"{getattr(H, '__name__', 'H')}, shape={shape}")
