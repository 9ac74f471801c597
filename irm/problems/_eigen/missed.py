"""The search for an eigenvalue that a run from a guess has passed over.

Every invariant subspace is stationary, so a guess may span the wrong one. With λ the last wanted
eigenvalue, none was passed over if A − λB is positive semidefinite beside the wanted vectors.
"""

import math
from collections.abc import Callable

import numpy as np

from irm.problems._eigen.pencil import Pencil
from irm.problems._eigen.ritz import RitzIterate
from manifolds._numerics.arrays import Array, adjoint, gaussian, hermitian_part, norm
from manifolds._numerics.lanczos import lanczos
from manifolds._numerics.polar import q_factor

#: At most this share of the random starts lets the search overlook an eigenvalue.
_CHANCE = 1e-3
#: Eigenvalues that differ by this share of the matrix's size are equal to within rounding.
_ROUNDING = 1e-12


def misses_one(pencil: Pencil, y: RitzIterate, rng: np.random.Generator, steps: int) -> bool | None:
    """Whether an eigenvalue lies below the last wanted one, or None if `steps` do not tell."""
    block, last = y.site.x @ y.rotation, y.eigenvalues[-1]
    x, guards = np.hsplit(block, [len(y.eigenvalues)])
    start, unit = gaussian(rng, x[:, 0]), norm(x) / math.sqrt(x.shape[1])
    size = norm(pencil.apply(start) - last * pencil.weigh(start)) / norm(start)
    slack = y.optimality / unit + _ROUNDING * (abs(last) / unit**2 + size)
    if not slack:  # A is zero
        return False

    def shifted(v: Array) -> Array:
        return np.asarray(pencil.apply(v) - last * pencil.weigh(v) + slack * v)

    # The guard vectors hold the small positive eigenvalues, which would slow the search down.
    # Their Schur complement is without those, and is indefinite exactly if the matrix is.
    images = shifted(guards)
    heights, rotation = np.linalg.eigh(hermitian_part(adjoint(guards) @ images))
    if not heights.min(initial=math.inf) > 0:
        return True
    coupling = images @ (rotation / np.sqrt(heights))
    normal = block if pencil.b is None else q_factor(pencil.weigh(block))

    def complement(v: Array) -> Array:
        return np.asarray(shifted(v) - coupling @ (adjoint(coupling) @ v))

    return _is_indefinite(complement, start, normal, steps)


def _is_indefinite(
    apply: Callable[[Array], Array], start: Array, avoided: Array, steps: int
) -> bool | None:
    """Lanczos from the random `start`, on the complement of the orthonormal columns `avoided`.

    The k-th Lanczos vector is qₖ(A) times the first, for a polynomial qₖ. As these vectors are
    orthonormal, the first has a component of at most 1 / |qₖ(0)| along any eigenvector with a
    negative eigenvalue. A random vector has about 1 / √n along each. So a large qₖ(0) rules such
    an eigenvector out, as in van Dorsselaer, Hochstenbach and van der Vorst, "Computing
    probabilistic bounds for extreme eigenvalues of symmetric matrices with the Lanczos method".
    """
    above, pivot, growth = 0.0, math.inf, 1.0
    for diagonal, below in lanczos(apply, start, steps, avoided.T):
        # The tridiagonal matrix is positive definite as long as its Cholesky pivots are positive.
        pivot = diagonal - above * (above / pivot)
        if not pivot > 0:
            return True
        if growth * pivot * _CHANCE >= below * math.sqrt(start.size):
            return False
        above, growth = below, growth * (pivot / below)  # |qₖ(0)|
    return None
