"""The best block in a growing space of tangent directions: a block Davidson method.

Each step adds the preconditioned residuals of the pairs that have not converged. When the space is
full, its best block is the next iterate. The last step's direction is kept for the next search, as
in Stathopoulos's GD+k, so that a restart costs little. With the residuals of a shifted inverse as
they are, it is the block Lanczos method with thick restarts.
"""

import numpy as np

from irm._io.keys import keys
from irm._model.objective import Objective
from irm.problems._eigen.ritz import RitzIterate, RitzResidual
from manifolds._numerics.arrays import Array, adjoint, norm
from manifolds._numerics.davidson import Precondition, Subspace, davidson

#: The space holds so many blocks, and at least so many vectors.
_BLOCKS, _VECTORS = 4, 48
#: The next pair hides no better one once its error is this share of its distance from the wanted.
_RESOLVED = 1e-4


def capacity(n: int, width: int) -> int:
    return min(max(_BLOCKS * width, _VECTORS), n)


class BlockSearch:
    saved = keys("_momentum")

    def __init__(self, measure: RitzResidual, objective: Objective) -> None:
        self._measure, self._objective = measure, objective
        self._momentum: Array | None = None

    def leap(self, y: RitzIterate, precondition: Precondition) -> Array:
        """A better block than that of `y`, in the basis of its Ritz vectors."""
        measure, width = self._measure, len(y.values)
        space = self._subspace(capacity(*y.site.x.shape))
        space.put(*y.blocks())
        if self._momentum is not None:
            space.add(self._momentum)
        first = space.size

        def unconverged(values: Array, coefficients: Array) -> tuple[Array, Array]:
            residuals, is_open = measure.open_pairs(y, space, values, coefficients)
            # The goals stem from `y`, and may be too lax for a poor one. So one step is taken.
            if space.size == first and not is_open.any():
                is_open[: measure.p] = True
            return residuals if is_open.all() else residuals[:, is_open], np.flatnonzero(is_open)

        _, coefficients, previous = davidson(space, unconverged, precondition)
        # Of the vectors before the last step, keep the part outside the new block.
        rest = coefficients[:, width:]
        outside = adjoint(rest[: len(previous)]) @ previous
        self._momentum = space.vectors(rest @ outside).copy() if outside.size else None
        return measure.next_block(space, coefficients[:, :width])

    def passed_over(
        self, y: RitzIterate, precondition: Precondition, rng: np.random.Generator
    ) -> Array | None:
        """Search from one random vector for a better pair than the last wanted one.

        If there is one, it gives the vectors of all pairs that are better, old and new.
        """
        measure, p = self._measure, self._measure.p
        space = self._subspace(min(p + _VECTORS, len(y.site.x)))
        space.put(*(block @ y.rotation[:, :p] for block in y.blocks()))
        index, last = np.array([p]), measure.ranks(y.values)[p - 1]
        random = measure.pencil.weigh(measure.pencil.random(rng, 1))
        if not space.add(precondition(random, index, y.values)):
            return None

        def unconverged(values: Array, coefficients: Array) -> tuple[Array, Array]:
            residual = space.residuals(values[index], coefficients[:, index])
            scale = norm(space.multiplied(coefficients[:, index]))
            # A further copy of the last eigenvalue has no distance from it.
            distance = abs(measure.ranks(values)[p] - last)
            is_resolved = norm(residual) < max(_RESOLVED * distance, measure.uncertainty(y)) * scale
            return residual, index[:0] if is_resolved or measure.improves(y, values) else index

        values, coefficients, _ = davidson(space, unconverged, precondition)
        if not measure.improves(y, values):
            return None
        return space.vectors(coefficients[:, : measure.count_better(y, values)])

    def _subspace(self, most: int) -> Subspace:
        measure = self._measure

        def counted(block: Array) -> Array:
            self._objective.gateway.count(nfev=1)
            return measure.apply(block)

        return measure.pencil.subspace(counted, most, measure.is_inverted)

    def forget(self) -> None:
        self._momentum = None
