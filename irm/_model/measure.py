"""How far a point is from stationary, and what else depends on the kind of problem."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from irm._io.keys import Keys, keys
from irm._model.hessian import Freedom, Means
from irm._model.iterate import Iterate, Secant, Y
from irm._model.objective import Evaluation, Objective
from manifolds._engine import Site
from manifolds._numerics.arrays import Array

S_co = TypeVar("S_co", bound=Site, covariant=True)


class At(Protocol[S_co]):
    """An evaluation at a known kind of site."""

    @property
    def site(self) -> S_co: ...


class Measure(ABC, Generic[Y]):
    """A measure of stationarity. Its iterates are of the type Y, which has what it found out.

    The methods other than `complete` are written for a smooth function on a manifold.
    """

    saved: Keys = keys()
    #: Whether all of the residual must vanish, so that curvature tells what is left to gain.
    can_be_probed = True

    @abstractmethod
    def complete(self, y: Iterate, seen: Any) -> Y | None:
        """`y`, whose residual is its Riemannian gradient, as this measure sees it.

        `seen` is its evaluation, which a subclass annotates with the kind that its runs have.
        The result is None where something is not finite.
        """

    def secant(self, old: Y, new: Y, t: float, slope: float) -> Secant[Y]:
        change = new.tangent - new.site.metric.transport(old.site.metric, old.tangent)
        return Secant(old, new, new.site.step_from(old.site), change, t, slope)

    def freedom(self, y: Y, means: Means) -> Freedom:
        """The directions that the Hessian at `y` acts on."""
        conversion = partial(y.site.tangents.conversion, y.gradient)
        return Freedom(project=y.site.tangents.project, conversion=conversion, has_room=True)

    def released(self, y: Y) -> Site:
        """The site of `y`, with tangents that may also leave the limits which hold it."""
        return y.site

    def change_of_basis(self, y: Y, angle: float, objective: Objective) -> float | None:
        """The change of f when the basis of a subspace turns; None if `y` has no such basis."""
        x = y.site.tangents.rebased(angle)
        return None if x is None else objective.evaluate(y.site.at(x)).f - y.f

    def merit(self, y: Y) -> float:
        """What the method lowers."""
        return y.f

    def beside_f(self, seen: Any) -> float:
        """What the merit adds to the f of an evaluation."""
        return 0.0

    def local_scale(self, y: Y) -> float:
        """The size of the terms that cancel in the residual at a solution."""
        return y.gradient_norm

    def noise(self, y: Y) -> float:
        """The error of the merit, beyond the rounding of f."""
        return y.gradient_norm * y.site.leftover

    def blur(self, y: Y) -> float:
        """The error of the residual, beyond that of f's gradient."""
        return 0.0

    def limits(self) -> Array:
        """The numbers that define the constraints, by which a checkpoint knows its problem."""
        return np.empty(0)


class ProjectedGradient(Measure[Iterate]):
    """The norm of the Riemannian gradient."""

    def complete(self, y: Iterate, seen: Evaluation) -> Iterate:
        return y
