"""NumPy's products, linear algebra and Fourier transforms on traced arrays."""

import functools
import math
from collections import namedtuple
from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, defvjp_argnum, primitive
from autograd.numpy.numpy_vjps import match_complex, unbroadcast_f
from autograd.tracer import getval, isbox

from manifolds._autodiff.tracing.functions import Rule, gathered, rearranged

Eigh = namedtuple("Eigh", "eigenvalues eigenvectors")
Slogdet = namedtuple("Slogdet", "sign logabsdet")
Svd = namedtuple("Svd", "U S Vh")
Qr = namedtuple("Qr", "Q R")

#: The entries from which einsum's search for a good order of products pays for itself.
_ORDERED_SIZE = 1000

sparse_product = primitive(lambda matrix, x: np.asarray(matrix @ x))
defvjp(
    sparse_product,
    lambda _, matrix, x: lambda g: match_complex(x, sparse_product(matrix.T, g)),
    argnums=(1,),
)


def _array(value: Any) -> Any:
    value = gathered(value)
    return value if isbox(value) else np.asarray(value)


def _of_arrays(rule: Rule) -> Rule:
    return lambda a, b, *rest, **options: rule(_array(a), _array(b), *rest, **options)


def _dot(a: Any, b: Any) -> Any:
    return anp.matmul(a, b) if a.ndim > 0 and 0 < b.ndim < 3 else anp.dot(a, b)


def _einsum(*operands: Any, optimize: Any = False) -> Any:
    inputs, output, _ = anp.parse_einsum_input(*operands)
    arrays = operands[1:] if isinstance(operands[0], str) else operands[: len(operands) - 1 : 2]
    labels, factors = [], []
    for label, array in zip(inputs.split(","), map(_array, arrays), strict=True):
        labels.append("".join(dict.fromkeys(label)))
        is_diagonal = labels[-1] != label
        diagonal = partial(np.einsum, f"{label}->{labels[-1]}")
        factors.append(rearranged(diagonal, array) if is_diagonal else array)
    return _contraction((labels, output, optimize), *factors)


@primitive  # type: ignore[untyped-decorator]
def _contraction(plan: tuple[list[str], str, Any], *factors: Any) -> Any:
    labels, output, optimize = plan
    return np.einsum(f"{','.join(labels)}->{output}", *factors, optimize=optimize)


def _contraction_derivative(position: int, _: Any, arguments: Any, __: Any) -> Any:
    (labels, output, _), *factors = arguments
    label, factor = labels[position - 1], factors.pop(position - 1)
    others = [output, *labels[: position - 1], *labels[position:]]
    # An index that only this factor has is summed over, so the derivative is constant along it.
    shared = "".join(letter for letter in label if letter in "".join(others))
    lone = tuple(i for i, letter in enumerate(label) if letter not in shared)

    def pull(g: Any) -> Any:
        optimize = len(factors) > 0 and np.size(factor) >= _ORDERED_SIZE
        share = _contraction((others, shared, optimize), g, *factors)
        return np.expand_dims(share, lone) + np.zeros(np.shape(factor))

    return unbroadcast_f(factor, pull)


defvjp_argnum(_contraction, _contraction_derivative)


def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.sum(np.diagonal(a, offset, axis1, axis2), -1)


def _kron(a: Any, b: Any) -> Any:
    if max(a.ndim, b.ndim) > 2:
        raise TypeError("only matrices are traced as a whole")
    return anp.kron(a, b)


def _cross(a: Any, b: Any, *, axis: int = -1) -> Any:
    ahead, behind = (partial(np.roll, shift=shift, axis=axis) for shift in (-1, 1))
    if a.shape[axis] != 3 or b.shape[axis] != 3:
        raise TypeError("only vectors in space are traced as a whole")
    return ahead(a) * behind(b) - behind(a) * ahead(b)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    axes = np.lib.array_utils.normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    if ord is None or ord == "fro" or (ord == 2 and len(axes) == 1):
        size = _length(x, axis if axis is None else axes)
    elif len(axes) == 1:
        size = _vector_norm(abs(x), ord, axes[0])
    else:
        size = _matrix_norm(np.moveaxis(x, axes, (-2, -1)), ord)
    return np.expand_dims(size, axes) if keepdims else size


def _length_derivative(size: Any, x: Any, axes: Any) -> Any:
    """At zero the norm has a kink, and 0 is the slope that makes its square come out right."""
    return lambda g: np.expand_dims(g / (size + (size == 0)), axes or ()) * np.conj(x)


_length = primitive(lambda x, axes: np.linalg.norm(x, axis=axes))
defvjp(_length, _length_derivative)


def _vector_norm(sizes: Any, order: float, axis: int) -> Any:
    if abs(order) == math.inf:
        return (np.max if order > 0 else np.min)(sizes, axis)
    return np.sum(sizes**order, axis) ** (1 / order) if order else np.sum(sizes != 0, axis)


def _matrix_norm(x: Any, order: Any) -> Any:
    if order == "nuc":
        return np.sum(_svd(x, compute_uv=False), -1)
    if abs(order) == 2:
        return _svd(x, compute_uv=False)[..., 0 if order > 0 else -1]
    return (np.max if order > 0 else np.min)(np.sum(abs(x), -2 if abs(order) == 1 else -1), -1)


# Autograd's derivatives of these multiply matrices without BLAS, or fail on stacks.
_inverse = primitive(lambda a: np.linalg.inv(a))
defvjp(_inverse, lambda inverse, a: lambda g: -inverse.mT @ g @ inverse.mT)
_solution = primitive(lambda a, b: np.linalg.solve(a, b))
defvjp(
    _solution,
    lambda x, a, b: unbroadcast_f(a, lambda g: -_solution(a.mT, g) @ x.mT),
    lambda x, a, b: unbroadcast_f(b, lambda g: _solution(a.mT, g)),
)


def _solve(a: Any, b: Any) -> Any:
    return _solution(a, b[:, None])[..., 0] if b.ndim == 1 else _solution(a, b)


def _adjoint(a: Any) -> Any:
    return np.conj(a.mT)


def _from_lower(a: Any) -> Any:
    """The Hermitian matrix that LAPACK reads from the lower triangle of `a`."""
    below = a * np.tri(a.shape[-1], k=-1)
    return below + _adjoint(below) + np.real(a) * np.eye(a.shape[-1])


def _eigenvalue_derivative(values: Any, a: Any) -> Any:
    vectors = np.linalg.eigh(a)[1]
    return lambda g: (np.conj(vectors) * g[..., None, :]) @ vectors.mT


_eigenvalues = primitive(lambda a: np.linalg.eigvalsh(a))
defvjp(_eigenvalues, _eigenvalue_derivative)


def _cholesky_derivative(lower: Any, a: Any) -> Any:
    size = a.shape[-1]

    def pull(g: Any) -> Any:
        middle = (lower.mT @ g) * (np.tri(size) - np.eye(size) / 2)
        return _solution(_adjoint(lower), _solution(lower.mT, middle).mT).mT

    return pull


_cholesky = primitive(lambda a: np.linalg.cholesky(a))
defvjp(_cholesky, _cholesky_derivative)


def _qr(a: Any, mode: str = "reduced") -> Any:
    if mode != "reduced" or a.ndim != 2 or a.shape[0] < a.shape[1] or np.iscomplexobj(a):
        raise TypeError("only the thin factors of a real, tall matrix are traced")
    q = _q_factor(a)
    return Qr(q, np.triu(q.T @ a))


def _q_derivative(q: Any, a: Any) -> Any:
    def pull(g: Any) -> Any:
        products = q.T @ g
        turn = np.tril(products - products.T, -1)
        return _solution(np.triu(q.T @ a), (g + q @ (turn - products)).T).T

    return pull


_q_factor = primitive(lambda a: np.linalg.qr(a)[0])
defvjp(_q_factor, _q_derivative)


def _svd(a: Any, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    if not compute_uv:
        return anp.linalg.svd(a, compute_uv=False)
    if not full_matrices or a.shape[-1] == a.shape[-2]:
        return Svd(*_parts(anp.linalg.svd(a, full_matrices=False)))
    u, _, vh = _parts(anp.linalg.svd(a))  # these two have no derivative, but are often unused
    return Svd(u, _svd(a, compute_uv=False), vh)


def _slogdet(a: Any) -> Any:
    sign, size = _parts(anp.linalg.slogdet(a))
    return Slogdet(np.sign(np.linalg.det(a)) if np.iscomplexobj(a) else getval(sign), size)


def _parts(box: Any) -> list[Any]:
    return [box[i] for i in range(len(box))]


def _matrix_power(a: Any, n: int) -> Any:
    if n < 0:
        return _matrix_power(_inverse(a), -n)
    if n < 2:
        return a if n else np.linalg.matrix_power(getval(a), 0)
    even = _matrix_power(a @ a, n // 2)
    return even @ a if n % 2 else even


def _real_only(rule: Rule) -> Rule:
    def apply(a: Any) -> Any:
        if np.iscomplexobj(a):
            raise TypeError("autograd's derivative holds for real matrices only")
        return rule(a)

    return apply


def _transform(name: str) -> Callable[..., Any]:
    """A complex Fourier transform. Its matrix is symmetric, so it is its own derivative."""
    function = getattr(np.fft, name)
    rule = primitive(lambda a, options: function(a, **options))
    defvjp(rule, lambda _, a, options: lambda g: match_complex(a, rule(g, options)))

    def transform(a: Any, **options: Any) -> Any:
        if set(options) - {"axis", "axes", "norm"}:
            raise TypeError("a transform of another length is not traced as a whole")
        return rule(a, options)

    return transform


def _real_transform(a: Any, *, axis: int = -1, norm: Any = None) -> Any:
    return np.take(np.fft.fft(a, axis=axis, norm=norm), np.arange(a.shape[axis] // 2 + 1), axis)


LINEAR_ALGEBRA: dict[Any, Rule] = {
    np.dot: _of_arrays(_dot),
    np.vdot: _of_arrays(lambda a, b: np.conj(a.ravel()) @ b.ravel()),
    np.inner: _of_arrays(lambda a, b: np.tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b),
    np.outer: _of_arrays(lambda a, b: a.ravel()[:, None] * b.ravel()),
    np.tensordot: _of_arrays(anp.tensordot),
    np.kron: _of_arrays(_kron),
    np.cross: _of_arrays(_cross),
    np.einsum: _einsum,
    np.trace: _trace,
    np.linalg.cholesky: lambda a: _cholesky(_from_lower(a)),
    np.linalg.det: anp.linalg.det,
    np.linalg.diagonal: lambda x, offset=0: np.diagonal(x, offset, -2, -1),
    np.linalg.eig: lambda a: Eigh(*_parts(anp.linalg.eig(a))),
    np.linalg.eigh: lambda a, UPLO="L": Eigh(*_parts(anp.linalg.eigh(a, UPLO))),
    np.linalg.eigvals: lambda a: anp.linalg.eig(a)[0],
    np.linalg.eigvalsh: lambda a, UPLO="L": _eigenvalues(
        _from_lower(a if UPLO == "L" else _adjoint(a))
    ),
    np.linalg.inv: _inverse,
    np.linalg.matmul: np.matmul,
    np.linalg.matrix_norm: lambda x, keepdims=False, ord="fro": _norm(x, ord, (-2, -1), keepdims),
    np.linalg.matrix_power: _matrix_power,
    np.linalg.matrix_transpose: np.matrix_transpose,
    np.linalg.multi_dot: lambda arrays: functools.reduce(np.dot, arrays),
    np.linalg.norm: _norm,
    np.linalg.outer: np.outer,
    np.linalg.pinv: _real_only(anp.linalg.pinv),
    np.linalg.qr: _qr,
    np.linalg.slogdet: _slogdet,
    np.linalg.solve: _of_arrays(_solve),
    np.linalg.svd: _svd,
    np.linalg.svdvals: partial(_svd, compute_uv=False),
    np.linalg.trace: lambda x, offset=0: _trace(x, offset, -2, -1),
    np.linalg.vecdot: np.vecdot,
    np.linalg.vector_norm: lambda x, axis=None, ord=2: _norm(
        x.ravel() if axis is None else x, ord, axis
    ),
    **{
        getattr(np.fft, name): _transform(name)
        for name in ("fft", "ifft", "fft2", "ifft2", "fftn", "ifftn")
    },
    np.fft.rfft: _real_transform,
    np.fft.fftshift: partial(rearranged, np.fft.fftshift),
    np.fft.ifftshift: partial(rearranged, np.fft.ifftshift),
}
