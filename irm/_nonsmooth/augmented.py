"""f + u on a manifold as a smooth function there: the augmented Lagrangian of X = Z.

X stays on the manifold. With the multipliers Λ and the penalty ρ, the best Z is the proximal map
of u at X + Λ/ρ, and Λ⁺ = Λ + ρ(X − Z) is a subgradient of u at Z. What is left to minimize is
f(X) + u(Z) + ⟨Λ, X − Z⟩ + ρ‖X − Z‖²/2, whose gradient is ∇f(X) + Λ⁺.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from irm._io.keys import keys
from irm._model.differences import Stencil
from irm._model.iterate import Iterate
from irm._model.measure import Measure
from irm._model.objective import Evaluation, Objective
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


@dataclass(eq=False, slots=True, kw_only=True)
class SplitEvaluation(Evaluation):
    """Any evaluation of the augmented function that is finite, with its two parts."""

    smooth: Smooth
    split: Split


@dataclass(eq=False)
class AugmentedIterate(Iterate):
    smooth: Smooth = field(kw_only=True)
    split: Split = field(kw_only=True)

    saved = keys(Iterate.saved, "smooth", "split")

    @property
    def gradient_of_f(self) -> Array:
        return self.smooth.gradient


class Augmented(Objective):
    """The function to minimize. It has the counts of `raw`, whose differences go by `stencil`."""

    saved = keys("raw", "penalty", "multipliers")

    def __init__(self, raw: Objective, stencil: Stencil, term: ConvexTerm, start: Site) -> None:
        super().__init__(raw.gateway)
        self.raw, self._stencil, self.term = raw, stencil, term
        self.penalty, self.multipliers = math.nan, np.zeros_like(start.x)
        #: The point that values are measured from, and f there. At first it is the start.
        self._origin: tuple[Array, Smooth] | None = None

    def measure_from(self, y: AugmentedIterate) -> None:
        self._origin = y.site.x, y.smooth

    def update(self, multipliers: Array, penalty: float) -> None:
        """Become the function of the next subproblem."""
        self.multipliers, self.penalty = multipliers, penalty

    def plain_value(self, site: Site, f: float, noise: float) -> tuple[float, bool]:
        assert self._origin is not None
        smooth = self._origin[1]
        return f, self.raw.plain_value(_site_of(smooth.x, site), smooth.f, noise)[1]

    def _smooth(self, site: Site, x: Array, u: float) -> Smooth | None:
        """f at the point `x` near `site`; None where it is not finite."""
        seen = self.raw.evaluate(_site_of(x, site), differentiate=True)
        if math.isnan(seen.f):
            return None
        smooth = Smooth(x, seen.f, u, self.raw.gradient(seen, self._stencil), 0.0, x is not site.x)
        origin, before = self._origin = self._origin or (site.x, smooth)
        if not (smooth.is_moved or before.is_moved):
            return smooth._replace(extension=before.extension)
        # Outside the domain, ∇f(x) serves as the gradient at X. No function has that gradient, so
        # values are its integral along the run, which is all that a line search compares.
        change = site.x - x
        change -= origin - before.x
        rise = (dot(smooth.gradient, change) + dot(before.gradient, change)) / 2
        return smooth._replace(extension=before.extension + rise)

    def evaluate(self, site: Site, differentiate: bool = False) -> Evaluation:
        smooth = self._smooth(site, *self.term.admitted(site.x))
        return Evaluation(site, math.nan) if smooth is None else self.joined(site, smooth)

    def at_z(self, site: Site, split: Split) -> Evaluation:
        """f + u at Z itself, and ∇f(Z) + Λ⁺ as the gradient at the nearby `site`."""
        if (smooth := self._smooth(site, split.z, split.u)) is None:
            return Evaluation(site, math.nan)
        return _evaluation(site, smooth.f + smooth.u, smooth, split)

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
        value = smooth.f + smooth.extension + u + coupling
        value = value if math.isfinite(value) else math.nan
        return _evaluation(site, value, smooth, Split(z, u, gap, length))


def _evaluation(site: Site, value: float, smooth: Smooth, split: Split) -> SplitEvaluation:
    return SplitEvaluation(
        site, value, lambda: smooth.gradient + split.subgradient, smooth=smooth, split=split
    )


def _site_of(x: Array, site: Site) -> Site:
    return site if x is site.x else flat_site(site.layout, x)


def _first_penalty(site: Site, smooth: Smooth) -> float:
    """A curvature on the scale of f and u. A small one lets the point explore before it settles."""
    size = max(norm(site.x), site.unit)
    first = max(norm(smooth.gradient) / size, abs(smooth.u) / size / size)
    return first if 0 < first < math.inf else 1.0


class SplitResidual(Measure[AugmentedIterate]):
    """The part of ∇f + Λ⁺ that is tangent to the manifold."""

    def __init__(self, objective: Augmented, limits: Array) -> None:
        self._objective, self._limits = objective, limits

    def limits(self) -> Array:
        return self._limits

    def complete(self, y: Iterate, seen: SplitEvaluation) -> AugmentedIterate:
        return y.measured(AugmentedIterate, y.residual, smooth=seen.smooth, split=seen.split)

    def change_of_basis(
        self, y: AugmentedIterate, angle: float, objective: Objective
    ) -> float | None:
        """That of f alone. The multipliers belong to one basis, and u has been checked before."""
        if (x := y.site.tangents.rebased(angle)) is None:
            return None
        x = self._objective.term.admitted(x)[0]
        return self._objective.raw.evaluate(y.site.at(x)).f - y.smooth.f

    def beside_f(self, seen: SplitEvaluation) -> float:
        """What closing the gap at a probe's point would cost, with room to spare.

        The penalty is softer than u, so f + u may not fall where the augmented function does.
        """
        return self._objective.penalty * seen.split.gap**2

    def local_scale(self, y: AugmentedIterate) -> float:
        return max(y.gradient_norm, norm(y.smooth.gradient) / y.stretch)

    def noise(self, y: AugmentedIterate) -> float:
        terms = abs(y.smooth.f) + abs(y.split.u) + norm(y.split.subgradient) * y.x_norm
        return 8 * EPS * terms


class AtAdmitted(Reporter[AugmentedIterate]):
    """The user sees the point at which f was called, and f + u there."""

    def __init__(self, augmented: Augmented) -> None:
        self._augmented = augmented

    def start(self, site: Site) -> Site:
        return site.at(self._augmented.term.admitted(site.x)[0])

    def point(self, y: AugmentedIterate) -> Any:
        return y.site.layout.export(y.smooth.x)

    def value(self, y: AugmentedIterate) -> float:
        return y.smooth.f + y.smooth.u

    def value_at(self, site: Site, objective: Objective) -> float:
        return self._augmented.raw.evaluate(site).f + self._augmented.term.value(site.x)
