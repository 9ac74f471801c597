"""The steps that a set allows at one point, and the directions that it does not."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from manifolds._normal_frames import NormalFrame
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, adjoint, flatten, gaussian, identity, unflatten
from manifolds._numerics.rows import Rows, count_entries

#: Among the normal parts of Gaussian vectors, a smaller singular value is rounding error.
_LEAST_NORMAL = 1e-6

#: A linear map of tangent vectors.
Bending = Callable[[Array], Array]
#: The Riemannian Hessian times v, from v and the Euclidean Hessian's product with its velocity.
#: It may overwrite that product.
Conversion = Callable[[Array, Array], Array]


class TangentSpace(ABC):
    """The tangent space at the point `x`.

    It holds the arrays that it needs and never its site. The two would form a cycle, and large
    points would stay in memory until the garbage collector came by.
    """

    #: Whether it leaves out moves that stay feasible, since the objective ignores them.
    quotient = False
    #: The relative error of `bending`, beyond rounding.
    bending_error = 0.0

    def __init__(self, x: Array) -> None:
        self.x = x

    @abstractmethod
    def project(self, v: Array) -> Array:
        """The tangent part of a vector."""

    def of_gradient(self, gradient: Array) -> Array:
        """`project` to a few digits of the result. That is never shorter than the exact one."""
        return self.project(gradient)

    def bending(self, gradient: Array) -> Bending | None:
        """What the curvature of the set takes from a Hessian product, if a formula is known.

        For the equations c = 0 and the normal part Σ λ∇c of `gradient`, it is v ↦ Σ λ∇²c v. Only
        the tangent part of its value matters.
        """
        return None

    def conversion(self, gradient: Array) -> Conversion | None:
        """That for an f with this Euclidean gradient. None leaves it to differences."""
        if (bend := self.bending(gradient)) is None:
            return None
        return lambda v, product: self.project(np.subtract(product, bend(v), out=product))

    def scaling(self, gradient: Array, hessian: Bending) -> Bending | None:
        """A preconditioner, if the metric may suit f badly here. It may take a few products."""
        return None

    def normal_part(self, z: Array) -> Array:
        """That of a vector in real coordinates."""
        v = unflatten(z, self.x)
        return flatten(v - self.project(v))

    def normal_rows(self) -> Rows:
        """Rows that span the normal space, in real coordinates. They may be redundant."""
        known = self.equations()
        return _spanning_rows(self.normal_part, self.x.nbytes // 8) if known is None else known

    def normal_frame(self) -> NormalFrame | None:
        """The normal space, if it consists of the multiples of one array."""
        return None

    def equations(self) -> Rows | None:
        """Rows whose null space this is, in real coordinates, if the manifold knows them."""
        return None

    def count_entries(self) -> int | None:
        """The nonzero entries of `equations`; None if only a costly search could tell."""
        return None if (rows := self.equations()) is None else count_entries(rows)

    def rebased(self, angle: float) -> Array | None:
        """The point in a basis that is turned by about `angle`; None if it is no basis."""
        return None


class TangentPolyhedron(TangentSpace):
    """A tangent set that inequalities cut out of the tangent space."""

    @abstractmethod
    def equations(self) -> Rows:
        """Sparse rows E such that the tangent space is E d = 0."""

    @abstractmethod
    def inequalities(self, reach: float, like: Self | None = None) -> tuple[Rows, Array]:
        """Sparse tangent rows A and slacks b ≥ 0 of the conditions A d ≤ b on a step.

        Rows that no step of max-norm `reach` can make active may be left out. Given the
        tangent set `like` of another point, the rows are those that it would choose.
        """


def _spanning_rows(normal_part: Bending, size: int) -> Array:
    """Normal parts of ever more random vectors, until the last ones add nothing new."""
    rng, found = np.random.default_rng(1815), np.empty((0, size))
    while True:
        checks.fits_in_memory("the normal space of the manifold", 8 * found.size)
        draws = [rng.standard_normal(size) for _ in range(max(len(found), 4))]
        found = np.vstack([found, *map(normal_part, draws)])
        _, values, rows = np.linalg.svd(found, full_matrices=False)
        rank = int(np.sum(values > _LEAST_NORMAL))
        if rank < len(found) - 1:
            return rows[:rank]


def turned(frame: Array, angle: float) -> Array:
    """`frame` times a fixed rotation by about `angle`, which mixes all of its columns."""
    p = frame.shape[-1]
    draw = gaussian(np.random.default_rng(1815), np.empty((*frame.shape[:-2], p, p), frame.dtype))
    half = (draw - adjoint(draw)) * (angle / 4 / math.sqrt(p))
    product: Array = frame @ np.linalg.solve(identity(p) - half, identity(p) + half)  # Cayley
    return product
