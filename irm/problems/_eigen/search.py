"""The best block in a growing space of tangent directions: a block Davidson method.

Each step adds the preconditioned residuals of the pairs that have not converged. When the space is
full, its best block is the next iterate. The last step's direction is kept for the next search, as
in Stathopoulos's GD+k, so that a restart costs little.
"""

from collections.abc import Callable

import numpy as np

from irm._io.keys import keys
from irm._model.objective import Objective
from irm.problems._eigen.blocks import column_norms, graded_eigh
from irm.problems._eigen.pencil import Pencil
from irm.problems._eigen.ritz import RitzIterate, RitzResidual, weighted_block
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, adjoint, hermitian_part, norm

#: It maps some columns of a block of residuals. It also gets their indices, and the iterate.
Precondition = Callable[[Array, Array, RitzIterate], Array]

#: The space holds so many blocks, and at least so many vectors.
_BLOCKS, _VECTORS = 4, 48
#: New vectors are dependent if a combination of them is shorter than this, outside the space. One
#: that a second projection leaves shorter than `_SHORT` was rounding error.
_LOST, _SHORT = 1e-7, 1e-3
#: New vectors are projected again if they may be further than this from orthogonal to the space.
_TILT = 1e-10
#: The next pair hides no better one once its error is this share of its distance from the wanted.
_RESOLVED = 1e-4


def capacity(n: int, width: int) -> int:
    return min(max(_BLOCKS * width, _VECTORS), n)


class Space:
    """A basis V with VᴴBV = I, its images MV, and the projected matrix."""

    def __init__(self, pencil: Pencil, most: int) -> None:
        self._pencil, self.size, self.most = pencil, 0, most
        self._basis, self._images = (np.empty((most, pencil.n), pencil.dtype).T for _ in range(2))
        self._weighted = self._basis if pencil.b is None else np.empty_like(self._basis)
        self._projected = np.zeros((most, most), pencil.dtype)
        #: About how far the basis is from orthogonal.
        self._tilt = EPS

    def put(self, block: Array, weighted: Array, images: Array) -> None:
        """Add vectors that are orthonormal already, also to the space."""
        old, self.size = self.size, self.size + block.shape[1]
        new = slice(old, self.size)
        self._basis[:, new], self._images[:, new] = block, images
        if self._weighted is not self._basis:
            self._weighted[:, new] = weighted
        rows = adjoint(inner_products(self._tests[:, : self.size], images))
        rows[:, new] = hermitian_part(rows[:, new])
        self._projected[new, : self.size], self._projected[: self.size, new] = rows, adjoint(rows)

    def add(self, block: Array) -> bool:
        """Add what is new in `block`, and say whether there was any."""
        basis, weighted_basis = self._basis[:, : self.size], self._weighted[:, : self.size]
        block = block[:, : self.most - self.size]
        lengths = column_norms(block)
        usable = (lengths > 0) & (lengths < np.inf)
        block = block if usable.all() else block[:, usable]
        block = np.multiply(block, 1 / lengths[usable], order="F")
        for attempt in range(3):
            along = inner_products(weighted_basis, block)
            block -= combined(basis, along)
            weighted = self._pencil.weigh(block)
            mixing, shortest = self._normalizing(block, weighted, along, attempt)
            if not mixing.size:
                return False
            block = combined(block, mixing)
            # What the projection leaves in the space is what it took, times the basis's own error.
            tilt = (EPS + self._tilt * min(norm(along @ mixing) * shortest, 1.0)) / shortest
            if tilt < _TILT or (attempt and shortest > 0.5):
                self._tilt = max(self._tilt, tilt)
                weighted = block if self._pencil.b is None else combined(weighted, mixing)
                self.put(block, weighted, self._image(block, weighted))
                return True
        return False

    def _normalizing(
        self, block: Array, weighted: Array, along: Array, attempt: int
    ) -> tuple[Array, float]:
        """The matrix that makes the independent columns orthonormal, and the least share of its
        length that one of them has kept."""
        gram = hermitian_part(adjoint(block) @ weighted)
        squares = gram.diagonal().real
        before = np.abs(squares) + (along.conj() * along).real.sum(axis=0)
        if attempt == 0 and (squares < -_SHORT * before).any():
            self._pencil.require_no_negative_mass(block, squares)
        new = squares > (_SHORT if attempt else 16 * EPS) ** 2 * before
        if not new.any():
            return np.empty((0, 0)), 0.0
        lengths = np.sqrt(squares[new])
        values, vectors = np.linalg.eigh(gram[np.ix_(new, new)] / lengths / lengths[:, None])
        kept = values > _LOST**2 * values[-1]
        mixing = np.zeros((len(gram), kept.sum()), gram.dtype)
        mixing[new] = vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]
        return mixing, float(np.sqrt(values[kept][0] * (squares[new] / before[new]).min()))

    @property
    def _tests(self) -> Array:
        """The vectors whose inner products with the images make the projected matrix."""
        return self._basis

    def _image(self, block: Array, weighted: Array) -> Array:
        return self._pencil.apply(block)

    def pairs(self) -> tuple[Array, Array]:
        """The Ritz values, the most wanted first, and the coefficients of their vectors."""
        return graded_eigh(self._projected[: self.size, : self.size])

    def residuals(self, values: Array, coefficients: Array) -> Array:
        residuals = combined(self._images, coefficients)
        residuals -= self.multiplied(coefficients * values)
        return residuals

    def multiplied(self, coefficients: Array) -> Array:
        """The vectors that the Ritz values multiply in the residuals."""
        return combined(self._weighted, coefficients)

    def vectors(self, coefficients: Array) -> Array:
        return combined(self._basis, coefficients)


def inner_products(basis: Array, block: Array) -> Array:
    """VᴴW, without a conjugate copy of V."""
    return np.asarray((basis.T @ block.conj()).conj())


def combined(basis: Array, coefficients: Array) -> Array:
    """Combinations of the first columns of `basis`, stored by columns as the basis is."""
    return np.asarray((coefficients.T @ basis[:, : len(coefficients)].T).T)


class Search:
    saved = keys("_momentum")

    def __init__(self, measure: RitzResidual, objective: Objective) -> None:
        self._measure, self._objective = measure, objective
        self._momentum: Array | None = None

    def leap(self, y: RitzIterate, precondition: Precondition) -> Array:
        """A better block than that of `y`, in the basis of its Ritz vectors."""
        width, space = len(y.values), self._empty(capacity(*y.site.x.shape))
        space.put(*self._blocks(y))
        if self._momentum is not None:
            self._objective.gateway.count(nfev=space.add(self._momentum))
        values, coefficients = space.pairs()
        previous, active = coefficients[:0, :0], np.arange(0)
        while not active.size or space.size + active.size <= space.most:
            clock.check()
            residuals, active = self._open(y, space, values, coefficients, not previous.size)
            if not active.size or not space.add(precondition(residuals, active, y)):
                break
            self._objective.gateway.count(nfev=1)
            previous = coefficients[:, active]
            values, coefficients = space.pairs()
        # Of the vectors before the last step, keep the part outside the new block.
        rest = coefficients[:, width:]
        outside = adjoint(rest[: len(previous)]) @ previous
        self._momentum = space.vectors(rest @ outside).copy() if outside.size else None
        return self._block(space, values[:width], coefficients[:, :width])

    def passed_over(
        self, y: RitzIterate, precondition: Precondition, rng: np.random.Generator
    ) -> Array | None:
        """Search from one random vector for a better pair than the last wanted one.

        If there is one, it gives the vectors of all pairs that are better, old and new.
        """
        measure, p = self._measure, self._measure.p
        space, last = self._empty(min(p + _VECTORS, len(y.site.x))), measure.ranks(y.values)[p - 1]
        wanted = y.rotation[:, :p]
        space.put(*(block @ wanted for block in self._blocks(y)))
        residual, index = measure.pencil.weigh(measure.pencil.random(rng, 1)), np.array([p])
        while space.size < space.most and space.add(precondition(residual, index, y)):
            clock.check()
            values, coefficients = space.pairs()
            if measure.improves(y, values):
                return space.vectors(coefficients[:, : measure.count_better(y, values)])
            residual = space.residuals(values[index], coefficients[:, index])
            scale = norm(space.multiplied(coefficients[:, index]))
            # A further copy of the last eigenvalue has no distance from it.
            distance = abs(measure.ranks(values)[p] - last)
            if norm(residual) < max(_RESOLVED * distance, measure.uncertainty(y)) * scale:
                break
        return None

    def _empty(self, most: int) -> Space:
        return Space(self._measure.pencil, most)

    def _blocks(self, y: RitzIterate) -> tuple[Array, Array, Array]:
        """What a space keeps of the block."""
        return y.site.x, weighted_block(y.site), y.gradient / 2

    def _open(
        self, y: RitzIterate, space: Space, values: Array, coefficients: Array, is_first: bool
    ) -> tuple[Array, Array]:
        """The residuals of the pairs that need another step, and their indices.

        The goals stem from `y`, and may be too lax for a poor one. So the first step takes all.
        """
        p = self._measure.p
        residuals = space.residuals(values[:p], coefficients[:, :p])
        is_open = column_norms(residuals) > self._measure.goals(y, values[:p])
        if is_open.all() or (is_first and not is_open.any()):
            return residuals, np.arange(p)
        return residuals[:, is_open], np.flatnonzero(is_open)

    def _block(self, space: Space, values: Array, coefficients: Array) -> Array:
        return np.ascontiguousarray(space.vectors(coefficients))

    def forget(self) -> None:
        self._momentum = None
