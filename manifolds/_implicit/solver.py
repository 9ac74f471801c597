"""The choice of how to solve with the Jacobians of some equations.

Small Jacobians are factorized. Large ones are only multiplied with, by conjugate gradients. Once
those have spent as many products as a better preconditioner would cost, they get one: the exact
lengths of the rows, the inverse of JJᵀ, or in the end a sparse factorization at every point.
"""

from typing import Any

import numpy as np

from manifolds._autodiff.equations import Equations
from manifolds._autodiff.jacobians import Jacobian
from manifolds._implicit.least_squares import EXACT, Projection, Weighting, advance
from manifolds._implicit.linearized import Factorized, Iterated, Linearized
from manifolds._numerics.arrays import Array, largest
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import DEPENDENT, is_finite, reciprocal, row_norms

#: So few equations, or a Jacobian with so few entries, are cheaper to write out than to iterate on.
_FEW_ROWS, _FEW_ENTRIES = 8, 10_000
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

    @staticmethod
    def is_large(x: Array, values: Array) -> bool:
        return values.size > _FEW_ROWS and values.size * x.nbytes // 8 > _FEW_ENTRIES

    def at(self, x: Array, values: Array) -> Linearized | None:
        """None where the values or the Jacobian are not finite."""
        if not np.isfinite(values).all():
            return None
        may_iterate = self.is_large(x, values) and not self.factorizes
        if may_iterate and (jacobian := self.equations.products(x, values)):
            return Iterated(self, x, values, jacobian)
        rows = self.equations.jacobian(x, values)
        return Factorized(self, x, values, rows) if is_finite(rows) else None

    def weighting_for(self, jacobian: Jacobian) -> Weighting:
        if self._weighting is None:
            self._weighting = Weighting(_evened(self._lengths(jacobian)))
        return self._weighting

    def improve(self, jacobian: Jacobian, x: Array) -> None:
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
        self._weighting, v = (
            weighting,
            np.random.default_rng(1815).uniform(-1, 1, jacobian.shape[1]),
        )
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
