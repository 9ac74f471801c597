"""The choice of how to solve with the Jacobians of some equations.

Small Jacobians are factorized. Large ones are only multiplied with, by conjugate gradients. Once
those have spent as many products as a better preconditioner would cost, they get one: the exact
lengths of the rows, the inverse of JJᵀ, or in the end a sparse factorization at every point.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from manifolds._autodiff.equations import Equations
from manifolds._autodiff.jacobians import Differenced, Jacobian
from manifolds._implicit.least_squares import EXACT, LeastSquares, Projection, Weighting, advance
from manifolds._numerics.arrays import Array, largest
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import DEPENDENT, reciprocal, row_norms

#: The iterations that a solve takes at best. Any more count towards a better preconditioner.
_IDEAL = 2
#: Weights also measure distances, so they are due for renewal once their square is so far off.
_STALE = 1e3
#: A solve that no preconditioner helps ends after so many iterations.
_MOST_STEPS = 3000
#: The products that estimate the lengths of the rows, and the factor by which they may miss.
_DRAWS, _MISSED = 16, 4
#: The iterations that show a weighting to be about exact, and those that a factorization costs.
_QUICK, _AFFORDABLE = 4, 25
#: Up to so many equations JJᵀ is formed at once. Up to `_MOST_ROWS` it is, if J is not sparse.
_SMALL_GRAM, _MOST_ROWS = 200, 1500


class Solver:
    """What one run has learnt about solving with the Jacobians of its equations."""

    def __init__(self, equations: Equations, x: Array) -> None:
        self.equations, self._start = equations, x
        #: Whether the last restoration was that of a start, and not of a trial point.
        self.is_searching = True
        self.forget()

    @cached_property
    def matters(self) -> Array:
        """Which equations say something. The gradients of the others are rounding error."""
        return ~self.equations.sampler.identities(self._start)

    def begin_restoration(self, is_of_start: bool) -> None:
        self.is_searching = is_of_start

    def forget(self) -> None:
        #: Whether iterations have proved dearer than a sparse factorization.
        self.factorizes = False
        self.takes_differences = True
        self._weighting: Weighting | None = None
        #: The iterations beyond the ideal with this weighting, and how many earn a new one.
        self.debt, self.credit = 0, _AFFORDABLE
        #: The least eigenvalue of the preconditioned JJᵀ that an iteration has met.
        self.softest = 1.0
        #: Those of the last gradient.
        self.multipliers: Array | None = None

    def snapshot(self) -> dict[str, Any]:
        weighting = self._weighting and [self._weighting.weights, self._weighting.inverse]
        names = ("factorizes", "takes_differences", "debt", "credit", "softest", "multipliers")
        return {"weighting": weighting} | {name: getattr(self, name) for name in names}

    def revive(self, snapshot: dict[str, Any]) -> None:
        vars(self).update({k: v for k, v in snapshot.items() if k != "weighting"})
        self._weighting = snapshot["weighting"] and Weighting(*snapshot["weighting"])

    def finishes(
        self, steps: Callable[[Weighting], Iterator[float]], jacobian: Jacobian, x: Array
    ) -> bool:
        """Run an iteration, and start it again whenever it has earned a better preconditioner.

        The result is false if that is a factorization.
        """
        taken = 0
        while True:
            if self.debt > self.credit and not self.factorizes:
                self._improve(jacobian, x)
            if self.factorizes:
                return False
            for _ in steps(self.weighting_for(jacobian)):
                taken += 1
                self.debt += taken > _IDEAL
                if taken >= _MOST_STEPS:
                    return True
                if self.debt > self.credit:
                    break
            else:
                return True

    def projecting(
        self, run: Projection, tolerance: float, accuracy: float, weighting: Weighting
    ) -> Iterator[float]:
        """The steps of `run`, whose Rayleigh quotients tell how good the weighting is."""
        for quotient in run.steps(weighting, tolerance, accuracy, self.softest):
            self.softest = min(self.softest, quotient)
            self.debt += not 1 / _STALE < quotient < _STALE
            yield quotient

    def charge(self, iterations: int) -> None:
        """Count some that a better preconditioner might have saved."""
        self.debt += iterations

    def rejects(self, run: LeastSquares) -> bool:
        """Whether differences were too rough for `run`. No more of them are then taken."""
        has_failed = isinstance(run.jacobian, Differenced) and not run.is_consistent
        self.takes_differences &= not has_failed
        return has_failed

    def remember(self, run: Projection) -> None:
        """Keep a gradient's multipliers as the guess for the next."""
        # A guess costs about an iteration, so it is of no use while one is enough.
        if (self.multipliers is not None or run.count > 1) and np.isfinite(run.solution).all():
            self.multipliers = run.solution

    def weighting_for(self, jacobian: Jacobian) -> Weighting:
        if self._weighting is None:
            self._weighting = Weighting(_evened(self._lengths(jacobian)))
        return self._weighting

    def _improve(self, jacobian: Jacobian, x: Array) -> None:
        """Go over to the cheapest preconditioner that does well here."""
        count, lengths = jacobian.shape[0], self._lengths(jacobian)
        self.debt, self.softest, self.credit = 0, 1.0, 2 * self.credit
        if self._adopts(Weighting(_evened(lengths)), jacobian, _QUICK):
            return
        rows = self.equations.entries(jacobian, x) if count > _SMALL_GRAM else None
        if rows is not None:
            weighting = Weighting(self.filled(reciprocal(row_norms(rows))))
            self.factorizes = not self._adopts(weighting, jacobian, _AFFORDABLE)
        elif count <= _MOST_ROWS:
            self._weighting, self.credit = self._from_gram(jacobian), count
        else:
            self._weighting = Weighting(reciprocal(lengths))

    def _adopts(self, weighting: Weighting, jacobian: Jacobian, most: int) -> bool:
        """Take a weighting, and tell whether it projects a random vector in `most` iterations."""
        self._weighting = weighting
        v = np.random.default_rng(1815).uniform(-1, 1, jacobian.shape[1])
        steps = Projection(jacobian, v).steps(weighting, 0.0, 100 * EXACT)
        return advance(steps, most + 1) <= most

    def _from_gram(self, jacobian: Jacobian) -> Weighting:
        """The inverse of JJᵀ. It is the identity on the null space, which turns as x moves."""
        axes = np.eye(jacobian.shape[0])
        gram = np.array([jacobian.forward(jacobian.backward(axis)) for axis in axes])
        if not largest(gram) < np.inf:
            return self.weighting_for(jacobian)
        weights = self.filled(reciprocal(np.sqrt(np.abs(gram.diagonal()))))
        values, vectors = np.linalg.eigh(weights[:, None] * gram * weights)
        values[values <= DEPENDENT**2 * max(values[-1], 1.0)] = 1.0
        return Weighting(weights, vectors / values @ vectors.T)

    def _lengths(self, jacobian: Jacobian) -> Array:
        matrix = jacobian.matrix
        lengths = jacobian.spread(1.0, _DRAWS) if matrix is None else row_norms(matrix)
        return self.filled(lengths)

    def filled(self, scales: Array) -> Array:
        """A gradient that is zero at one point tells no scale, so its row gets a typical one."""
        is_known = self.matters & (scales > 0)
        if is_known.all():
            return scales
        typical = np.median(scales[is_known]) if is_known.any() else 0.0
        return np.where(is_known, scales, typical * self.matters)


def _evened(lengths: Array) -> Array:
    """Weights from estimated lengths, and one weight for all if those may well be equal.

    Equations of one kind often have JJᵀ = I on their range, which any error would spoil.
    """
    typical = float(np.median(lengths[lengths > 0])) if lengths.any() else 0.0
    is_alike = (lengths == 0) | ((lengths < _MISSED * typical) & (typical < _MISSED * lengths))
    return reciprocal(np.where(is_alike.all() & (lengths > 0), typical, lengths))
