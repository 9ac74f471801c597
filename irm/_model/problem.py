"""An objective on a feasible set: what a method may ask of the two together."""

import math
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple

from irm._io.keys import keys
from irm._model.differences import Neighbour, Stencil, gradient_noise
from irm._model.hessian import Hessian, Means
from irm._model.iterate import Iterate, Y
from irm._model.measure import Measure
from irm._model.objective import Evaluation, Objective
from irm._model.product_check import product_error
from irm._model.reporter import Reporter
from irm._options import Options
from manifolds._engine import Restoration, Site
from manifolds._numerics.arrays import Array

#: A positive definite map of the tangent space at a site to itself.
Preconditioner = Callable[[Site, Array], Array]


class Preconditioning(NamedTuple):
    """That of a run, which its direction and its stopping test share."""

    apply: Preconditioner | None = None
    #: Whether the caller could have given a preconditioner, but has not.
    is_lacking: bool = False


class Problem(Generic[Y]):
    """Kinds of problem differ in their parts, and never by a subclass.

    `neighbour` takes probes to the points around an iterate, and by default to feasible ones.
    `stencil` does that for finite differences.
    """

    saved = keys("objective", "measure", "observed_noise", floor="restoration.floor")

    def __init__(
        self,
        objective: Objective,
        options: Options,
        measure: Measure[Y],
        reporter: Reporter[Y] | None = None,
        *,
        neighbour: Neighbour | None = None,
        stencil: Stencil | None = None,
        preconditioning: Preconditioning | None = None,
    ) -> None:
        self.objective, self.measure, self.reporter = objective, measure, reporter or Reporter()
        self.gateway, self.preconditioning = objective.gateway, preconditioning or Preconditioning()
        self.restoration = restoration = Restoration(options.ctol)
        #: Noise in f beyond what its size explains, as found by a line search.
        self.observed_noise = 0.0

        def along_the_set(site: Site, v: Array) -> Site:
            return restoration.reduce(site.move(site.tangents.project(v)))[0]

        self.neighbour: Neighbour = neighbour or along_the_set
        # Differences along the manifold give the projected gradient, which is all that steps need.
        usual = Stencil(neighbour=self.neighbour) if options.feasible else Stencil()
        self.stencil = stencil or usual

    def visit(self, site: Site) -> Y | None:
        if not math.isfinite(site.infeasibility):
            return None
        return self.differentiate(self.objective.evaluate(site, differentiate=True))

    def differentiate(self, seen: Evaluation) -> Y | None:
        """The iterate at an evaluation; None where f or its gradient is not finite."""
        if math.isnan(seen.f):
            return None
        y = Iterate.of(seen, self.objective.gradient(seen, self.stencil))
        return None if y is None else self.measure.complete(y, seen)

    def gradient_of(self, site: Site) -> Array:
        """The Euclidean gradient alone; NaN where f is not finite."""
        return self.objective.gradient_of(site, self.stencil)

    def can_multiply(self, site: Site) -> bool:
        """Whether exact products with the Euclidean Hessian are of use.

        They need the whole Euclidean gradient, whose normal part says how the manifold bends f.
        Differences along the manifold do not give that part.
        """
        return not self.gateway.is_by_differences or self.stencil.spans(site)

    def exact_products(self, site: Site) -> Callable[[Array], Array] | None:
        """v ↦ ∇²f v from `hessp` or autograd; None if only differences can give it."""
        objective = self.objective
        return objective.products.at(site, objective.traceable) if self.can_multiply(site) else None

    def means(self, exact: Callable[[Array], Array] | None) -> Means:
        return Means(self.objective, self.neighbour, self.gradient_of, exact)

    def hessian_by(self, y: Y, means: Means) -> Hessian[Y]:
        return Hessian(y, means, self.measure.freedom(y, means))

    def hessian(self, y: Y, is_closed: bool = False) -> Hessian[Y]:
        """The Hessian at `y`, with exact products unless those have proved wrong."""
        means = self.means(self.exact_products(y.site))._replace(is_closed=is_closed)
        if means.exact and not self.objective.products.passes(partial(self.error_of, y, means)):
            means = means._replace(exact=None)
        return self.hessian_by(y, means)

    def error_of(self, y: Y, means: Means) -> float:
        """The relative error of the exact products in `means`; zero if none is proved."""
        return product_error(partial(self.hessian_by, y), means, self.blur(y))

    def preconditioner_for(self, hessian: Hessian[Y]) -> Callable[[Array], Array] | None:
        """The user's preconditioner, or else the manifold's, or else the scales of the factors."""
        y, (apply, is_lacking) = hessian.y, self.preconditioning
        own = y.site.tangents.scaling(y.gradient, hessian) if is_lacking else None
        return own or (partial(apply, y.site) if apply else None)

    def noise(self, y: Y) -> float:
        """How far rounding may move f near `y`: in its value, and through that of the point."""
        own = 8 * self.gateway.precision * y.magnitude
        return (own if own > self.observed_noise else self.observed_noise) + self.measure.noise(y)

    def observe_noise(self, noise: float) -> None:
        self.observed_noise = noise

    def blur(self, y: Y) -> float:
        """The error of the residual that finite differences and rounding leave."""
        blur = self.measure.blur(y)
        if self.gateway.is_by_differences:
            blur += gradient_noise(y.site, y.widening, self.gateway.precision, self.noise(y))
        return blur
