"""Equations that are linearized at a point, with their Jacobian factorized or iterated on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from manifolds._autodiff.equations import rounding_of
from manifolds._autodiff.jacobians import Differenced, Jacobian, Recorded, Stored
from manifolds._implicit.least_squares import EXACT, Projection, Shortest, Weighting, advance
from manifolds._implicit.solver import Solver
from manifolds._numerics.arrays import EPS, Array, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import Rows, RowSpace, is_finite, scaled

#: So few equations, or a Jacobian with so few entries, are cheaper to write out than to iterate on.
_FEW_ROWS, _FEW_ENTRIES = 8, 10_000
#: The error of a rough projection, beside its result.
_ROUGH = 1e-3
#: How much of the linearized residual a Gauss–Newton step may leave: near the manifold, and afar.
_FORCING, _LOOSEST = 3e-3, 0.1
#: A step from afar needs no more iterations. Ending them early damps it, which does no harm.
_SOME_STEPS = 30
#: A point is near the manifold within this share of its size.
_NEAR = 1e-5


class Linearized(ABC):
    """Vectors are in real coordinates."""

    #: The Jacobian by its products, and written out.
    jacobian: Jacobian
    rows: Rows

    def __init__(self, solver: Solver, x: Array, values: Array) -> None:
        self._solver, self._x, self._values = solver, x, values

    @property
    @abstractmethod
    def weights(self) -> Array:
        """About the reciprocal of each row's length. It may be zero for a row of zeros."""

    @abstractmethod
    def is_rounding(self, values: Array) -> bool:
        """Whether these values of a point nearby are no more than its rounding explains."""

    @abstractmethod
    def project(self, v: Array, accuracy: float = EXACT) -> Array:
        """The part of `v` in the null space. The rows may be off by `accuracy`."""

    @abstractmethod
    def coefficients(self, gradient: Array, accuracy: float = EXACT) -> Array:
        """The w that brings Jᵀw nearest to the gradient."""

    @abstractmethod
    def solve(self, b: Array) -> Array:
        """About the shortest d that minimizes the misfit of J d = b."""

    @abstractmethod
    def damped(self, b: Array, weights: Array, damping: float) -> Array:
        """The d that minimizes ‖weights (J d − b)‖² + damping ‖d‖²."""

    def roughly(self, gradient: Array, accuracy: float) -> Array:
        """`project` to a few digits. The result is never shorter than the exact one."""
        return self.project(gradient, accuracy)


class Factorized(Linearized):
    def __init__(self, solver: Solver, x: Array, values: Array, rows: Rows) -> None:
        super().__init__(solver, x, values)
        rows = rows if solver.matters.all() else scaled(rows, solver.matters * 1.0)
        self.rows, self._rounding = rows, rounding_of(rows, values, x)
        self.jacobian, self._space = Stored(rows), RowSpace(rows, solver.equations.accuracy)
        self._weights = solver.filled(self._space.weights)

    @property
    def weights(self) -> Array:
        return self._weights

    def is_rounding(self, values: Array) -> bool:
        return bool(np.all(np.abs(values) <= self._rounding))

    def project(self, v: Array, accuracy: float = EXACT) -> Array:
        return self._space.project(v)

    def coefficients(self, gradient: Array, accuracy: float = EXACT) -> Array:
        return self._space.coefficients(gradient)

    def solve(self, b: Array) -> Array:
        return self._space.solve(b)

    def damped(self, b: Array, weights: Array, damping: float) -> Array:
        accuracy = self._solver.equations.accuracy
        return RowSpace(self.rows, accuracy, damping=damping, weights=weights).solve(b)


class Iterated(Linearized):
    """All of its memory of earlier solves is the solver's, which a checkpoint stores."""

    def __init__(self, solver: Solver, x: Array, values: Array, jacobian: Jacobian) -> None:
        super().__init__(solver, x, values)
        self.jacobian = jacobian

    @property
    def weights(self) -> Array:
        return self._solver.weighting_for(self.jacobian).weights

    @cached_property
    def rows(self) -> Rows:
        return self._factorized.rows

    @cached_property
    def _factorized(self) -> Factorized:
        rows = self._solver.equations.jacobian(self._x, self._values)
        return Factorized(self._solver, self._x, self._values, rows)

    def is_rounding(self, values: Array) -> bool:
        weights = self.weights
        is_near = norm(weights * values) <= 4 * EPS * norm(self._x)
        return is_near and not values[weights == 0].any()

    @cached_property
    def _is_near(self) -> bool:
        return norm(self.weights * self._values) <= _NEAR * norm(self._x)

    def _finishes(self, steps: Callable[[Weighting], Iterator[float]]) -> bool:
        """Run an iteration. The result is false if a factorization must do its work."""
        solver = self._solver
        if solver.is_searching or self._is_near:
            return solver.finishes(steps, self.jacobian, self._x)
        # A trial point that is far from the manifold says nothing about the next iterates.
        advance(steps(solver.weighting_for(self.jacobian)), _SOME_STEPS)
        return True

    def _projected(self, run: Projection, tolerance: float, accuracy: float) -> bool:
        return self._finishes(partial(self._solver.projecting, run, tolerance, accuracy))

    def project(self, v: Array, accuracy: float = EXACT) -> Array:
        run = Projection(self.jacobian, v)
        return run.rest if self._projected(run, 0.0, accuracy) else self._factorized.project(v)

    def roughly(self, gradient: Array, accuracy: float) -> Array:
        """A gradient is mostly normal, and the last one's multipliers remove most of that."""
        run = Projection(self._cheap, gradient, self._solver.multipliers)
        if not self._projected(run, _ROUGH, accuracy):
            return self._factorized.project(gradient)
        if self._solver.rejects(run):
            return self.roughly(gradient, accuracy)
        self._solver.remember(run)
        return run.rest

    @property
    def _cheap(self) -> Jacobian:
        """For a few digits, a difference of H is a far cheaper product than autograd's."""
        solver, exact = self._solver, self.jacobian
        if not (solver.takes_differences and isinstance(exact, Recorded)):
            return exact
        return Differenced(exact, solver.equations.value, self._x, self._values)

    def coefficients(self, gradient: Array, accuracy: float = EXACT) -> Array:
        run = Projection(self.jacobian, gradient, self._solver.multipliers)
        is_done = self._projected(run, 0.0, accuracy)
        return run.solution if is_done else self._factorized.coefficients(gradient)

    def solve(self, b: Array) -> Array:
        run, share = Shortest(self._cheap, b), norm(self.weights * b) / (norm(self._x) or 1.0)
        forcing = min(max(share, _FORCING), _LOOSEST)  # about what the curvature will leave anyway
        if not self._finishes(lambda weighting: run.steps(weighting, forcing)):
            return self._factorized.solve(b)
        return self.solve(b) if self._solver.rejects(run) else run.solution

    def damped(self, b: Array, weights: Array, damping: float) -> Array:
        run = Shortest(self.jacobian, b)
        taken = advance(run.steps(Weighting(weights), _FORCING, damping), _SOME_STEPS)
        self._solver.charge(taken)  # Newton's step may have failed by stale weights
        return run.solution


def linearize(solver: Solver, x: Array, values: Array) -> Linearized | None:
    """None where the values or the Jacobian are not finite."""
    if not np.isfinite(values).all():
        return None
    may_iterate = is_large(x, values) and not solver.factorizes
    if may_iterate and (jacobian := solver.equations.products(x, values)):
        return Iterated(solver, x, values, jacobian)
    rows = solver.equations.jacobian(x, values)
    return Factorized(solver, x, values, rows) if is_finite(rows) else None


def is_large(x: Array, values: Array) -> bool:
    return values.size > _FEW_ROWS and values.size * x.nbytes // 8 > _FEW_ENTRIES
