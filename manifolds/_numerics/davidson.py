"""Davidson's method: the Ritz pairs of a subspace that grows by preconditioned residuals."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, adjoint, hermitian_part, norm
from manifolds._numerics.blocks import column_norms, graded_eigh

#: From Ritz values and their coefficients to the residuals and indices of the pairs to improve.
Unconverged = Callable[[Array, Array], tuple[Array, Array]]
#: It maps those residuals to new directions. It also gets their indices, and all Ritz values.
Precondition = Callable[[Array, Array, Array], Array]

#: New vectors are dependent if a combination of them is shorter than this, outside the space. One
#: that a second projection leaves shorter than `_SHORT` was rounding error.
_LOST, _SHORT = 1e-7, 1e-3
#: New vectors are projected again if they may be further than this from orthogonal to the space.
_TILT = 1e-10
#: An inverted space is full at a vector whose squared length is so many times what B gives it.
_HIDDEN = 1e6


class Mass(Protocol):
    """The positive semidefinite matrix B of an inner product."""

    #: Its diagonal.
    masses: Array

    def weigh(self, x: Array) -> Array: ...

    def require_no_negative_mass(self, x: Array, squares: Array) -> None: ...


class Subspace:
    """A basis V with VᴴBV = I, its images, and the projected matrix, for up to `most` vectors.

    The images are MV, where `apply` multiplies a block by M, and the least eigenvalues of
    Mx = θBx are wanted. If it `is_inverted`, they are MBV, and those of MBx = τx that are largest
    in size are wanted. All vectors stay in the range of `project`.
    """

    def __init__(
        self,
        apply: Callable[[Array], Array],
        n: int,
        dtype: Any,
        most: int,
        *,
        mass: Mass | None = None,
        is_inverted: bool = False,
        project: Callable[[Array], Array] = np.asarray,
    ) -> None:
        self._apply, self._mass, self._project = apply, mass, project
        self.size, self.most, self._is_inverted = 0, most, is_inverted
        self._basis, self._images = (np.empty((most, n), dtype).T for _ in range(2))
        self._weighted = self._basis if mass is None else np.empty_like(self._basis)
        self._projected = np.zeros((most, most), dtype)
        #: About how far the basis is from orthogonal.
        self._tilt = EPS

    def put(self, block: Array, weighted: Array, images: Array) -> None:
        """Add vectors that are orthonormal already, also to the space."""
        old, self.size = self.size, self.size + block.shape[1]
        new = slice(old, self.size)
        self._basis[:, new], self._images[:, new] = block, images
        if self._weighted is not self._basis:
            self._weighted[:, new] = weighted
        tests = self._weighted if self._is_inverted else self._basis
        rows = adjoint(_inner_products(tests[:, : self.size], images))
        rows[:, new] = hermitian_part(rows[:, new])
        self._projected[new, : self.size], self._projected[: self.size, new] = rows, adjoint(rows)
        # Parts in the null space of B grow unseen, until their rounding errors show in BV.
        if self._is_inverted and self._mass and old:
            hidden = self._mass.masses @ (block.conj() * block).real
            self.most = self.size if hidden.max() > _HIDDEN else self.most

    def add(self, block: Array) -> bool:
        """Add what is new in `block`, and say whether there was any."""
        if self.size == self.most:
            return False
        block = self._project(block[:, : self.most - self.size])
        lengths = column_norms(block)
        usable = (lengths > 0) & (lengths < np.inf)
        block = block if usable.all() else block[:, usable]
        block = np.multiply(block, 1 / lengths[usable], order="F")
        for attempt in range(3):
            along = self.coefficients(block)
            block -= self.vectors(along)
            block = self._project(block)  # or normalizing would magnify what rounding has left
            weighted = self._mass.weigh(block) if self._mass else block
            mixing, shortest = self._normalizing(block, weighted, along, attempt)
            if not mixing.size:
                return False
            block = _combined(block, mixing)
            # What the projection leaves in the space is what it took, times the basis's own error.
            tilt = (EPS + self._tilt * min(norm(along @ mixing) * shortest, 1.0)) / shortest
            if tilt < _TILT or (attempt and shortest > 0.5):
                self._tilt = max(self._tilt, tilt)
                weighted = _combined(weighted, mixing) if self._mass else block
                self.put(block, weighted, self._apply(weighted if self._is_inverted else block))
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
        if self._mass and attempt == 0 and (squares < -_SHORT * before).any():
            self._mass.require_no_negative_mass(block, squares)
        new = squares > (_SHORT if attempt else 16 * EPS) ** 2 * before
        if not new.any():
            return np.empty((0, 0)), 0.0
        lengths = np.sqrt(squares[new])
        values, vectors = np.linalg.eigh(gram[np.ix_(new, new)] / lengths / lengths[:, None])
        kept = values > _LOST**2 * values[-1]
        mixing = np.zeros((len(gram), kept.sum()), gram.dtype)
        mixing[new] = vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]
        return mixing, float(np.sqrt(values[kept][0] * (squares[new] / before[new]).min()))

    def pairs(self) -> tuple[Array, Array]:
        """The Ritz values, the most wanted first, and the coefficients of their vectors."""
        projected = self._projected[: self.size, : self.size]
        return eigh_by_size(projected) if self._is_inverted else graded_eigh(projected)

    def residuals(self, values: Array, coefficients: Array) -> Array:
        residuals = self.images(coefficients)
        residuals -= self.multiplied(coefficients * values)
        if self._is_inverted:  # their part in the space is the error of nearly singular solves
            residuals -= self.vectors(self.coefficients(residuals))
        return residuals

    def multiplied(self, coefficients: Array) -> Array:
        """The vectors that the Ritz values multiply in the residuals."""
        return _combined(self._basis if self._is_inverted else self._weighted, coefficients)

    def vectors(self, coefficients: Array) -> Array:
        return _combined(self._basis, coefficients)

    def images(self, coefficients: Array) -> Array:
        return _combined(self._images, coefficients)

    def coefficients(self, block: Array) -> Array:
        """Those of the part of `block` that lies in the space."""
        return _inner_products(self._weighted[:, : self.size], block)


def davidson(
    space: Subspace, unconverged: Unconverged, precondition: Precondition
) -> tuple[Array, Array, Array]:
    """Widen `space` until no pair is unconverged, nothing is new, or another step would not fit.

    It returns the Ritz values, their coefficients, and the coefficients that the unconverged pairs
    had before the last step.
    """
    values, coefficients = space.pairs()
    previous = coefficients[:0, :0]
    while space.size + previous.shape[1] <= space.most:
        clock.check()
        residuals, active = unconverged(values, coefficients)
        if not active.size or not space.add(precondition(residuals, active, values)):
            break
        previous = coefficients[:, active]
        values, coefficients = space.pairs()
    return values, coefficients, previous


def eigh_by_size(h: Array) -> tuple[Array, Array]:
    """The eigenpairs of a Hermitian matrix, those with the largest absolute values first."""
    values, vectors = graded_eigh(h)
    order = np.argsort(-np.abs(values), kind="stable")
    return values[order], vectors[:, order]


def _inner_products(basis: Array, block: Array) -> Array:
    """VᴴW, without a conjugate copy of V."""
    return np.asarray((basis.T @ block.conj()).conj())


def _combined(basis: Array, coefficients: Array) -> Array:
    """Combinations of the first columns of `basis`, stored by columns as the basis is."""
    return np.asarray((coefficients.T @ basis[:, : len(coefficients)].T).T)
