"""An objective on a feasible set: what a method may ask of the two together."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Generic

from irm._io.keys import keys
from irm._model.differences import Neighbour, Stencil, gradient_noise
from irm._model.hessian import Hessian, Means
from irm._model.iterate import Iterate, Y
from irm._model.measure import Measure
from irm._model.objective import Evaluation, Objective
from irm._model.product_check import product_error
from irm._model.reporter import Reporter
from irm._options import Options
from manifolds._autodiff.gateway import Source
from manifolds._engine import Restoration, Site
from manifolds._numerics.arrays import Array, norm

#: A positive definite map of the tangent space at a site to itself.
Preconditioner = Callable[[Site, Array], Array]


class Problem(Generic[Y]):
    """Kinds of problem differ in their parts, and never by a subclass.

    `neighbour` takes probes to the points around an iterate, and by default to feasible ones.
    `stencil` does that for finite differences.
    """

    saved = keys(
        objective="objective",
        measure="measure",
        floor="restoration.floor",
        observed_noise="observed_noise",
    )

    def __init__(
        self,
        objective: Objective,
        options: Options,
        measure: Measure[Y],
        reporter: Reporter[Y] | None = None,
        *,
        neighbour: Neighbour | None = None,
        stencil: Stencil | None = None,
    ) -> None:
        self.objective, self.measure, self.reporter = objective, measure, reporter or Reporter()
        self.restoration = restoration = Restoration(options.ctol)
        #: Noise in f beyond what its size explains, as found by a line search.
        self.observed_noise = 0.0
        #: That of the direction, and whether the caller could have given one but has not.
        self.preconditioner: Preconditioner | None = None
        self.lacks_preconditioner = False

        def along_the_set(site: Site, v: Array) -> Site:
            return restoration.reduce(site.move(site.tangents.project(v)))[0]

        self.neighbour: Neighbour = neighbour or along_the_set
        if stencil:
            objective.stencil = stencil
        elif options.feasible:
            # Differences along the manifold give the projected gradient, which is all we need.
            objective.stencil = Stencil(neighbour=self.neighbour)

    def visit(self, site: Site) -> Y | None:
        if not math.isfinite(site.infeasibility):
            return None
        return self.differentiate(self.objective.evaluate(site, differentiate=True))

    def differentiate(self, evaluation: Evaluation) -> Y | None:
        """The iterate at an evaluation; None where f or its gradient is not finite."""
        if math.isnan(evaluation.f):
            return None
        site, gradient = evaluation.site, self.objective.gradient(evaluation)
        gradient_norm = norm(gradient)
        if not math.isfinite(gradient_norm):
            return None
        metric = site.metric
        tangent = metric.gradient(gradient, site.tangents)
        size = metric.norm(tangent)
        if not math.isfinite(size):
            return None
        extrapolated = evaluation.extrapolated is not None
        y = Iterate(site, evaluation.f, gradient, tangent, tangent, size, size, extrapolated)
        if metric.is_euclidean:  # then the scales are plain, and every step needs them
            y.gradient_norm, y.x_norm, y.grain = gradient_norm, norm(site.x), 1.0
        return self.measure.complete(y)

    def hessian(self, y: Y, is_closed: bool = False) -> Hessian[Y]:
        products, exact = self.objective.products, self.objective.products_at(y.site)
        means = Means(self.objective, self.neighbour, exact, is_closed=is_closed)
        if exact and not (products.is_vouched_for or products.is_tested):
            products.is_tested = True
            products.is_dropped = (
                product_error(partial(self.measure.hessian, y), means, self.blur(y)) > 0
            )
            if products.is_dropped and products.is_lent:
                message = "the Hessian is not that of the gradient, so differences replace it"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
            if products.is_dropped:
                means = means._replace(exact=None)
        return self.measure.hessian(y, means)

    def preconditioning(self, hessian: Hessian[Y]) -> Callable[[Array], Array] | None:
        """The user's preconditioner, or else the manifold's, or else the scales of the factors."""
        y = hessian.y
        own = y.site.scaling(y.gradient, hessian) if self.lacks_preconditioner else None
        return own or (partial(self.preconditioner, y.site) if self.preconditioner else None)

    def noise(self, y: Y) -> float:
        """How far rounding may move f near `y`: in its value, and through that of the point."""
        own = 8 * self.objective.precision * y.magnitude
        return (own if own > self.observed_noise else self.observed_noise) + self.measure.noise(y)

    def blur(self, y: Y) -> float:
        """The error of the residual that finite differences and rounding leave."""
        blur = self.measure.blur(y)
        if self.objective.source is Source.DIFFERENCES:
            blur += gradient_noise(y.site, self.objective.precision, self.noise(y))
        return blur
