"""Are the derivatives those of the function, and is the problem what its manifold assumes?"""

import math
from dataclasses import replace
from typing import Generic

from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from irm._result import Status, Stop
from irm._stopping.contradiction import contradict, fits_trapezoid
from irm._stopping.experience import Experience
from irm._stopping.hidden import HiddenSlope
from irm._stopping.probes import random_tangent
from manifolds._numerics.arrays import Array, norm

#: The angle by which a basis is turned, and the share of f's terms by which that may change f.
_TURN, _NOTABLE = 0.3, 1e-6
#: A Hessian product with a smaller relative error needs no closer look.
_FITS = 1e-3


def wrong_jacobian(flaw: str) -> Stop:
    return Stop(Status.BAD_GRADIENT, f"A Jacobian is wrong: {flaw}. Check that jac.")


class Audit(Generic[Y]):
    def __init__(self, problem: Problem[Y], options: Options, experience: Experience[Y]) -> None:
        self._problem, self._options, self._experience = problem, options, experience
        #: The last iterate whose gradient has passed a test along a random tangent.
        self._cleared: Y | None = None

    def at_start(self, probe: Secant[Y]) -> Stop | None:
        """What is wrong, judging by the first probe along the gradient."""
        y, fits = probe.old, fits_trapezoid(self._problem, probe)
        flaw = None if fits else self.wrong_gradient(y, y.residual / -y.size)
        flaw = flaw or self.wrong_manifold(y)
        return flaw or (None if self._fits_hessp(probe) else self.wrong_hessp(y))

    def hidden_slope(self, y: Y) -> Secant[Y] | Stop | None:
        """A way down from a point that has passed the stopping test, or why that is no solution."""
        gateway = self._problem.gateway
        # Only a gradient that the caller gave can be approximate on purpose.
        is_due = self._options.verify or gateway.is_traced or gateway.is_by_differences
        if not (is_due and self._problem.measure.can_be_probed):
            return None
        search = HiddenSlope(self._problem, y, self._experience.curvature, self._floor(y, True))
        found = search.find()
        self._cleared = y if search.gradient_fits else None
        return found

    def at_end(self, y: Y) -> Stop | None:
        flaw = self.wrong_manifold(y) or self.wrong_gradient(y)
        return flaw or (self.wrong_hessp(y) if self._problem.objective.products.count else None)

    def _has_hessp(self, y: Y) -> bool:
        problem = self._problem
        return problem.objective.products.is_vouched_for and problem.can_multiply(y.site)

    def _fits_hessp(self, probe: Secant[Y]) -> bool:
        """Whether it gives the gradient's change over the probe. This test costs no gradient."""
        old = probe.old
        if not self._has_hessp(old):
            return True
        exact, chord = self._problem.exact_products(old.site), probe.new.site.x - old.site.x
        forms = old.site.forms
        if exact is None or forms.has_jumped(chord) or forms.gradients.size != old.site.layout.size:
            return False
        change = probe.new.gradient - old.gradient
        return norm(exact(chord) - change) < _FITS * norm(change)

    def wrong_hessp(self, y: Y) -> Stop | None:
        if not self._has_hessp(y):
            return None
        problem = self._problem
        error = problem.error_of(y, problem.means(problem.exact_products(y.site)))
        if not error:
            return None
        fault = "is not finite" if error == math.inf else f"is off by {error:.2g} of its size"
        return Stop(
            Status.BAD_GRADIENT,
            f"hessp is wrong: beside differences of the gradient, a product {fault}. Check that it "
            "is the Euclidean Hessian, or pass verify=False if it is approximate on purpose.",
        )

    def wrong_gradient(self, y: Y, v: Array | None = None) -> Stop | None:
        """Test the gradient at `y` along `v`, or along a random tangent."""
        if v is None and (flaw := y.site.flaw()):
            return wrong_jacobian(flaw)
        if self._problem.gateway.is_by_differences or y is self._cleared:
            return None
        floor = self._floor(y, at_end=v is None)
        v = random_tangent(y.site) if v is None else v
        found = contradict(self._problem, y, v, self._experience.curvature, floor)
        if found is None:
            return None
        self._problem.gateway.note_escape()
        return found.stop("The gradient", self._problem.objective.has_traces)

    def _floor(self, y: Y, at_end: bool) -> float:
        """The error of a slope that does not matter. At the end, that includes the tolerance."""
        seen, options = self._experience, self._options
        scale = max(y.gradient_norm, seen.curvature * y.site.unit) / math.sqrt(y.site.layout.size)
        floor = 1e-6 * scale + self._problem.blur(y)
        if at_end and seen.steps:
            floor += options.gtol or min(y.size, options.tol * seen.first)
        return floor

    def wrong_manifold(self, y: Y) -> Stop | None:
        """Test that the problem is one on subspaces, if the manifold takes it to be."""
        if (change := _basis_dependence(self._problem, y, self._experience.curvature)) is None:
            return None
        return Stop(
            Status.BAD_GRADIENT,
            f"The problem depends on the basis: another basis of the same subspace changes its "
            f"value by {change:.3g}, and {y.site.description()} never tries one. Use Stiefel, or "
            "its complex or generalized form, in place of Grassmann.",
        )

    def untraced(self, y: Y, stop: Stop) -> tuple[Y, Stop]:
        """`y` with the value of a plain call, and the verdict if tracing gave another."""
        f, agrees = self._problem.objective.plain_value(y.site, y.f, self._problem.noise(y))
        if not agrees:
            stop = Stop(
                Status.BAD_GRADIENT,
                f"The gradient is that of another function: traced by autograd, fun gives "
                f"{y.f:.9g} in place of {f:.9g}. Pass a gradient, or jac='3-point'.",
            )
        return y if f == y.f else replace(y, f=f), stop


def _basis_dependence(problem: Problem[Y], y: Y, curvature: float) -> float | None:
    """The change of f when only the basis of a subspace turns, if that is more than noise."""
    change = problem.measure.change_of_basis(y, _TURN, problem.objective)
    if change is None:
        return None
    terms = (y.gradient_norm + curvature * y.x_norm) * y.x_norm
    if not abs(change) > _NOTABLE * terms + 1000 * problem.noise(y) + problem.blur(y) * y.x_norm:
        return None
    # Noise does not shrink with the turn.
    slight = (
        problem.measure.change_of_basis(y, _TURN / factor, problem.objective) or 0.0
        for factor in (1e3, 1e4)
    )
    return change if all(abs(other) < abs(change) / 100 for other in slight) else None
