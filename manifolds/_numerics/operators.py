"""SciPy's linear operators, which may work in place, reuse a buffer, take only vectors or only
blocks, and declare no dtype or a wrong one."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from manifolds._numerics import clock
from manifolds._numerics.arrays import Array, norm
from manifolds._numerics.checks import fits_in_memory

SINGLE = (np.float32, np.complex64)
#: An imaginary part of up to so many roundings is what complex arithmetic, as in an FFT, leaves in
#: the product of a real operator.
_ROUNDINGS = 100
#: A block product and a vector product that differ by more than this share do not differ by
#: rounding, even in single precision.
_DISAGREEMENT = 1e-4
#: The entries that one product may give when an operator is written out.
_BLOCK = 2**20
#: The share of nonzero entries beyond which a dense factorization beats a sparse one.
_CROWDED = 0.2


def times_vector(matvec: Callable[[Array], Any], matmat: Callable[[Array], Any], v: Array) -> Any:
    """An operator's product with `v`, which is handed over as a block if it is refused as it is."""
    try:
        return matvec(v.copy())
    except (ValueError, TypeError, IndexError, AssertionError, NotImplementedError):
        with contextlib.suppress(Exception):  # the first error is the one to show
            return np.asarray(matmat(v[:, None].copy())).squeeze(axis=1)
        raise


class _ByColumns(LinearOperator):  # type: ignore[misc]
    """An operator that gets one vector at a time, and whose answer is copied before the next."""

    def __init__(self, operator: Any) -> None:
        super().__init__(None, operator.shape)
        self._operator = operator

    def _matmat(self, x: Array) -> Array:
        products = self._operator.matvec, self._operator.matmat
        return np.stack([np.array(times_vector(*products, v)) for v in x.T], axis=1)


class Probed(LinearOperator):  # type: ignore[misc]
    """A user's operator, made to take vectors and blocks alike, and to answer in double precision.

    Its dtype is complex or single if the user's is declared so, or if a product shows it to be.
    """

    def __init__(self, operator: Any) -> None:
        self._operator, declared = operator, np.dtype(getattr(operator, "dtype", None))
        block = np.random.default_rng(0).standard_normal((operator.shape[1], 2))
        try:
            with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
                #: The product of a random real vector.
                self.sample = self._probe(block.astype(complex if declared.kind == "c" else float))
        except (TypeError, np.exceptions.ComplexWarning):
            # It may store complex numbers in an array like its argument.
            self.sample = self._probe(block.astype(complex))
        is_single = declared in SINGLE or self.sample.dtype in SINGLE
        real: Any = np.float32 if is_single else np.float64
        sample = self.sample.astype(complex)
        rounding = _ROUNDINGS * float(np.finfo(real).eps) * norm(sample)
        is_complex = declared.kind == "c" or norm(sample.imag) > rounding
        super().__init__(np.result_type(real, np.complex64) if is_complex else real, operator.shape)

    def _probe(self, block: Array) -> Array:
        """Find the way to multiply blocks of this dtype, and give the first column's product."""
        self._takes, operator = block.dtype, self._operator
        self._inner = operator if _takes_blocks(operator, block) else _ByColumns(operator)
        return np.array(self._inner.matmat(block[:, :1].copy())).reshape(operator.shape[0])

    def _matmat(self, x: Array) -> Array:
        x = x.astype(np.result_type(x, self._takes), copy=False)
        image = np.asarray(self._inner.matmat(x)).reshape(self.shape[0], x.shape[1])
        if self.dtype.kind == "c":
            return image.astype(complex, copy=False)
        return image.real.astype(float, copy=False)

    def _adjoint(self) -> "Probed":
        operator = self._operator
        # This raises NotImplementedError if there is none, which `operator.H` does not.
        times_vector(operator.rmatvec, operator.rmatmat, np.ones(self.shape[0], self._takes))
        return Probed(operator.H)


def _takes_blocks(operator: Any, block: Array) -> bool:
    """Whether `operator` has a product with blocks that agrees with that of a single vector.

    A function for vectors that gets a column, or one for blocks that gets a vector, may broadcast
    it to a square array that fills the memory. So neither is tried without need.
    """
    functions = list(_functions(operator))
    if any(for_blocks is None for _, for_blocks in functions):
        return False
    is_shared = any(for_vectors is for_blocks for for_vectors, for_blocks in functions)
    reference = operator if is_shared else _ByColumns(operator)
    try:
        first = np.array(reference.matmat(block[:, :1].copy()), complex)
        both = np.asarray(operator.matmat(block.copy()))
        gap = norm(both[:, 0] - first.ravel())
        return both.shape == (operator.shape[0], 2) and gap <= _DISAGREEMENT * norm(first)
    except Exception:
        return False


def _functions(operator: Any) -> Iterator[tuple[Any, Any]]:
    """The functions for vectors and for blocks of each part of `operator`, or None for the latter
    where SciPy would loop over the columns."""
    kind, given = type(operator), "_CustomLinearOperator__{}_impl".format
    own = None if kind._matmat is LinearOperator._matmat else kind._matmat
    yield getattr(operator, given("matvec"), kind._matvec), getattr(operator, given("matmat"), own)
    parts = getattr(operator, "args", ())  # the operands of a sum or a product
    for part in parts if isinstance(parts, tuple) else ():
        if isinstance(part, LinearOperator):
            yield from _functions(part)


def probed(operator: Any) -> Probed:
    return operator if isinstance(operator, Probed) else Probed(operator)


def written_out(value: Any) -> Any:
    """An operator as a matrix, from its product with each unit vector. Other values stay."""
    if not isinstance(value, LinearOperator):
        return value
    (m, n), operator = value.shape, probed(value)
    width, blocks, stored = max(_BLOCK // max(m, n), 1), [], 0
    for i in range(0, n, width):
        clock.check()
        units = np.eye(n, min(width, n - i), -i)
        blocks.append(sparse.csc_array(operator.matmat(units)))
        stored += blocks[-1].nnz
        fits_in_memory(f"writing out an operator of shape {(m, n)}", 4 * stored)
    matrix = sparse.hstack(blocks, format="csr")
    if not matrix.data.imag.any():  # whatever dtype was declared
        matrix = matrix.real
    return matrix.toarray() if stored > _CROWDED * m * n else matrix
