"""f + u on a manifold as a smooth function there: the augmented Lagrangian of X = Z.

X stays on the manifold. With the multipliers Λ and the penalty ρ, the best Z is the proximal map
of u at X + Λ/ρ, and Λ⁺ = Λ + ρ(X − Z) is a subgradient of u at Z. What is left to minimize is
f(X) + u(Z) + ⟨Λ, X − Z⟩ + ρ‖X − Z‖²/2, whose gradient is ∇f(X) + Λ⁺.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from irm._io.keys import keys
from irm._model.iterate import Iterate
from irm._model.measure import Measure
from irm._model.objective import Evaluation, Objective
from irm._model.products import Products
from irm._model.reporter import Reporter
from irm._nonsmooth.term import ConvexTerm
from manifolds._engine import Site, flat_site
from manifolds._numerics.arrays import EPS, Array, dot, norm

#: An entry of up to so many times the gap may be zero in the limit.
_CRUMB = 100


class Smooth(NamedTuple):
    """f and u for a point X. They are taken at `x`, the nearest point where u is finite."""

    x: Array
    f: float
    u: float
    gradient: Array
    #: What extending f from there to X adds to it.
    extension: float
    #: Whether `x` is another point than X.
    is_moved: bool


class Split(NamedTuple):
    """What the convex term adds at a point X."""

    z: Array
    u: float
    #: Λ⁺, and ‖X − Z‖.
    subgradient: Array
    gap: float


class Augmented(Objective):
    """The function to minimize. It counts nothing itself, and shows the counts of `raw`."""

    saved = keys(raw="raw", penalty="penalty", multipliers="multipliers")

    def __init__(self, raw: Objective, term: ConvexTerm, start: Site) -> None:
        self.raw, self.term, self.products = raw, term, Products()
        self.penalty, self.multipliers = math.nan, np.zeros_like(start.x)
        #: The iterate that values are measured from.
        self.origin: AugmentedIterate | None = None
        #: The site of the last evaluation, and its parts.
        self.last: tuple[Site, Smooth, Split] | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("raw"), name)

    def has_products(self, site: Site) -> bool:
        return False

    def adapt_to_rounding(self, f: float, least_jump: Callable[[], float]) -> bool:
        return self.raw.adapt_to_rounding(f, least_jump)

    def products_at(self, site: Site) -> None:
        return None

    def abandon_autograd(self, site: Site, reason: str) -> None:
        self.raw.abandon_autograd(site, reason)

    @property
    def has_escaped(self) -> bool:
        return self.raw.has_escaped

    @has_escaped.setter
    def has_escaped(self, value: bool) -> None:
        self.raw.has_escaped = value

    def plain_value(self, site: Site, f: float, noise: float) -> tuple[float, bool]:
        assert self.origin is not None
        smooth = self.origin.smooth
        return f, self.raw.plain_value(_site_of(smooth.x, site), smooth.f, noise)[1]

    def _smooth(self, site: Site, x: Array, u: float) -> Smooth | None:
        """f at the point `x` near `site`; None where it is not finite."""
        seen = self.raw.evaluate(_site_of(x, site), differentiate=True)
        if math.isnan(seen.f):
            return None
        gradient, origin, is_moved = self.raw.gradient(seen), self.origin, x is not site.x
        if origin is None or not (is_moved or origin.smooth.is_moved):
            extension = origin.smooth.extension if origin else 0.0
            return Smooth(x, seen.f, u, gradient, extension, is_moved)
        # Outside the domain, ∇f(x) serves as the gradient at X. No function has that gradient, so
        # values are its integral along the run, which is all that a line search compares.
        change = site.x - x
        change -= origin.site.x - origin.smooth.x
        rise = (dot(gradient, change) + dot(origin.smooth.gradient, change)) / 2
        return Smooth(x, seen.f, u, gradient, origin.smooth.extension + rise, is_moved)

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        smooth = self._smooth(site, *self.term.admitted(site.x))
        return Evaluation(site, math.nan) if smooth is None else self.joined(site, smooth)

    def at_z(self, site: Site, split: Split) -> Evaluation:
        """f + u at Z itself, and ∇f(Z) + Λ⁺ as the gradient at the nearby `site`."""
        if (smooth := self._smooth(site, split.z, split.u)) is None:
            return Evaluation(site, math.nan)
        self.last = site, smooth, split
        return Evaluation(site, smooth.f + smooth.u, lambda: smooth.gradient + split.subgradient)

    def without_crumbs(self, split: Split) -> Split | None:
        """`split` with the entries that are as small as the gap at zero, if Λ⁺ suits that too."""
        is_crumb = np.abs(split.z) <= _CRUMB * split.gap
        if not split.z[is_crumb].any():
            return None
        z = np.where(is_crumb, 0, split.z)
        pushed, u = z + split.subgradient / self.penalty, self.term.value(z)
        is_fixed = norm(self.term.prox(pushed, 1 / self.penalty) - z) <= 8 * EPS * norm(pushed)
        return split._replace(z=z, u=u) if is_fixed and math.isfinite(u) else None

    def joined(self, site: Site, smooth: Smooth) -> Evaluation:
        """The evaluation with the present multipliers, for which f need not be called again."""
        if math.isnan(self.penalty):
            self.penalty = _first_penalty(site, smooth)
        pushed = self.multipliers / self.penalty
        pushed += site.x
        z = self.term.prox(pushed, 1 / self.penalty)
        gap, u = site.x - z, self.term.value(z)
        length = norm(gap)
        coupling = dot(self.multipliers, gap) + self.penalty * length * length / 2
        gap *= self.penalty
        gap += self.multipliers
        self.last = site, smooth, Split(z, u, gap, length)
        value = smooth.f + smooth.extension + u + coupling
        return Evaluation(
            site, value if math.isfinite(value) else math.nan, lambda: smooth.gradient + gap
        )

    def gradient(self, evaluation: Evaluation) -> Array:
        if pullback := evaluation.pullback or self.evaluate(evaluation.site).pullback:
            return pullback()
        return np.full_like(evaluation.site.x, np.nan)


def _site_of(x: Array, site: Site) -> Site:
    return site if x is site.x else flat_site(site.layout, x)


def _first_penalty(site: Site, smooth: Smooth) -> float:
    """A curvature on the scale of f and u. A small one lets the point explore before it settles."""
    size = max(norm(site.x), site.unit)
    first = max(norm(smooth.gradient) / size, abs(smooth.u) / size / size)
    return first if 0 < first < math.inf else 1.0


@dataclass(eq=False)
class AugmentedIterate(Iterate):
    smooth: Smooth = field(kw_only=True)
    split: Split = field(kw_only=True)

    saved = keys(Iterate.saved, smooth="smooth", split="split")

    @property
    def gradient_of_f(self) -> Array:
        return self.smooth.gradient


class SplitResidual(Measure[AugmentedIterate]):
    """The part of ∇f + Λ⁺ that is tangent to the manifold."""

    def __init__(self, objective: Augmented, limits: Array) -> None:
        self._objective, self._limits = objective, limits

    def limits(self) -> Array:
        return self._limits

    def complete(self, y: Iterate) -> AugmentedIterate:
        assert self._objective.last is not None and self._objective.last[0] is y.site
        _, smooth, split = self._objective.last
        found = y.measured(AugmentedIterate, y.residual, smooth=smooth, split=split)
        self._objective.origin = self._objective.origin or found  # the start is the first
        return found

    def change_of_basis(
        self, y: AugmentedIterate, angle: float, objective: Objective
    ) -> float | None:
        """That of f alone. The multipliers belong to one basis, and u has been checked before."""
        if (x := y.site.tangents.rebased(angle)) is None:
            return None
        x = self._objective.term.admitted(x)[0]
        return self._objective.raw.evaluate(y.site.at(x)).f - y.smooth.f

    def beside_f(self, site: Site) -> float:
        """What closing the gap at a probe's point would cost, with room to spare.

        The penalty is softer than u, so f + u may not fall where the augmented function does.
        """
        assert self._objective.last is not None
        last, _, split = self._objective.last
        return self._objective.penalty * split.gap**2 if last is site else 0.0

    def local_scale(self, y: AugmentedIterate) -> float:
        return max(y.gradient_norm, norm(y.smooth.gradient) / y.stretch)

    def noise(self, y: AugmentedIterate) -> float:
        terms = abs(y.smooth.f) + abs(y.split.u) + norm(y.split.subgradient) * y.x_norm
        return 8 * EPS * terms


class AtAdmitted(Reporter[AugmentedIterate]):
    """The user sees the point at which f was called, and f + u there."""

    def start(self, site: Site, objective: Objective) -> Site:
        assert isinstance(objective, Augmented)
        return site.at(objective.term.admitted(site.x)[0])

    def point(self, y: AugmentedIterate) -> Any:
        return y.site.layout.export(y.smooth.x)

    def value(self, y: AugmentedIterate) -> float:
        return y.smooth.f + y.smooth.u

    def value_at(self, site: Site, objective: Objective) -> float:
        assert isinstance(objective, Augmented)
        return objective.raw.evaluate(site).f + objective.term.value(site.x)
