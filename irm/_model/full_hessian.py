"""The Hessian of an objective as a matrix: the user's, or central differences of the gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, flatten, unflatten
from manifolds._numerics.operators import written_out


def checked_hessian(output: Any, size: int) -> Any:
    """The value of a user's `hess` as a symmetric array or CSR array."""
    matrix = written_out(output)
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, dtype=np.result_type(matrix.dtype, float), copy=True)
    else:
        matrix = checks.numeric("the Hessian", matrix)
    square = matrix.shape[: matrix.ndim // 2] * 2 == matrix.shape or size == 1
    if not square or np.prod(matrix.shape) != size * size or matrix.dtype.kind == "c":
        raise ValueError(f"the Hessian must be real, of shape {(size, size)}; got {matrix.shape}")
    matrix = matrix.reshape(size, size)
    return (matrix + matrix.T) / 2


def hessian_by_differences(gradient: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """(66) of Dai's paper, made symmetric."""
    checks.fits_in_memory("a Hessian by differences", 4 * steps.size**2, "pass a sparse hess")
    matrix = np.empty((steps.size, steps.size))
    for i, step in enumerate(steps):
        d = unflatten(step * np.eye(1, steps.size, i)[0], x)
        matrix[i] = flatten(gradient(x + d) - gradient(x - d)) / (2 * step)
    symmetric: Array = (matrix + matrix.T) / 2
    return symmetric
