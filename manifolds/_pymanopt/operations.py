"""What pymanopt's manifolds lack or get wrong, supplied class by class."""

import contextlib
import threading
from typing import Any

import numpy as np

from manifolds._numerics.arrays import Array, adjoint, hermitian_part, identity, largest, norm
from manifolds._numerics.layout import require_parts
from manifolds._tangents import turned

#: The classes whose projection at the origin is that on the linear space they lie in.
_IN_SUBSPACE = {
    "Symmetric",
    "SkewSymmetric",
    "SphereSubspaceIntersection",
    "SphereSubspaceComplementIntersection",
}
#: The classes with the metric of the array itself, whose vectors need no transport.
_EMBEDDED = _IN_SUBSPACE | {
    "Euclidean",
    "ComplexEuclidean",
    "Sphere",
    "Oblique",
    "Elliptope",
    "Stiefel",
    "Grassmann",
    "ComplexGrassmann",
    "ComplexCircle",
}
#: The classes in which a matrix stands for all of its products with a rotation. `Elliptope` is
#: one too, but here its steps may rotate the point, so any cost is minimized rightly.
_QUOTIENTS = {"Grassmann", "ComplexGrassmann", "PSDFixedRank", "PSDFixedRankComplex"}

#: The classes whose `euclidean_to_riemannian_hessian` exists and is right.
_RIGHT_HESSIANS = _EMBEDDED - {"Elliptope"} | {
    "SpecialOrthogonalGroup",
    "UnitaryGroup",
    "SymmetricPositiveDefinite",
    "HermitianPositiveDefinite",
    "PoincareBall",
    "Positive",
    "PSDFixedRank",
    "PSDFixedRankComplex",
}

_GLOBAL_STATE = threading.Lock()


def kind_of(manifold: Any) -> str:
    """The name of one of pymanopt's own classes; nothing is assumed of a user's subclass."""
    own = type(manifold).__module__.startswith("pymanopt.")
    return type(manifold).__name__ if own else ""


def is_embedded(manifold: Any) -> bool:
    if kind_of(manifold) == "Product":
        return all(map(is_embedded, manifold.manifolds))
    return kind_of(manifold) in _EMBEDDED


def random_point(manifold: Any, rng: np.random.Generator) -> Any:
    """Pymanopt draws from NumPy's global state, which is lent a seed and then put back."""
    with _GLOBAL_STATE:
        state = np.random.get_state()  # noqa: NPY002
        try:
            np.random.seed(rng.integers(2**32))  # noqa: NPY002
            return manifold.random_point()
        finally:
            np.random.set_state(state)  # noqa: NPY002


def settled(manifold: Any, point: Any, name: str) -> Any:
    """`point` on the manifold. Pymanopt has no restoration, but a zero step mostly is one."""
    kind = kind_of(manifold)
    if kind == "Product":
        require_parts(name, point, len(manifold.manifolds))
        return [settled(m, point[i], f"{name}[{i}]") for i, m in enumerate(manifold.manifolds)]
    if kind == "FixedRankEmbedded":
        u, s, vt = point
        if norm(u.T @ u - identity(s.size)) + norm(vt @ vt.T - identity(s.size)) < 1e-10:
            return point
        (qu, ru), (qv, rv) = np.linalg.qr(u), np.linalg.qr(vt.T)
        left, s, right = np.linalg.svd(ru * s @ rv.T)
        return qu @ left, s, right @ qv.T
    if isinstance(point, tuple | list):
        return point
    if kind in _IN_SUBSPACE:
        point = manifold.projection(np.zeros_like(point), point)
    if not _is_in_open_set(kind, point):
        raise ValueError(f"{name} must lie in the {manifold}, got a point outside it")
    return manifold.retraction(point, manifold.zero_vector(point))


def _is_in_open_set(kind: str, point: Array) -> bool:
    """The conditions that no retraction restores."""
    if kind.endswith("PositiveDefinite"):
        return bool(np.linalg.eigvalsh(hermitian_part(point)).min() > 0)
    if kind == "SpecialOrthogonalGroup":
        return bool(np.all(np.linalg.det(point) > 0))
    if kind == "PoincareBall":
        return bool(np.all(np.linalg.norm(point, axis=-1) < 1))
    return kind != "Positive" or bool(point.min() > 0)


def riemannian_gradient(manifold: Any, point: Any, euclidean: Any) -> Any:
    if kind_of(manifold) == "Product":
        return list(map(riemannian_gradient, manifold.manifolds, point, euclidean))
    if kind_of(manifold) == "UnitaryGroup":
        # Pymanopt 2.2 takes the skew-symmetric part here, where the skew-Hermitian one is due.
        return manifold.to_tangent_space(point, adjoint(point) @ euclidean)
    return manifold.euclidean_to_riemannian_gradient(point, euclidean)


def converts_hessians(manifold: Any) -> bool:
    """Whether it can be trusted to make a Riemannian Hessian of a Euclidean one."""
    if kind_of(manifold) == "Product":
        return all(map(converts_hessians, manifold.manifolds))
    if kind := kind_of(manifold):
        return kind in _RIGHT_HESSIANS
    # A subclass may have another metric than the formula that it inherits.
    methods = (
        getattr(type(manifold), name, None)
        for name in ("euclidean_to_riemannian_hessian", "weingarten")
    )
    return any(method and not method.__module__.startswith("pymanopt.") for method in methods)


def riemannian_hessian(manifold: Any, point: Any, gradient: Any, product: Any, vector: Any) -> Any:
    arguments = point, gradient, product, vector
    if kind_of(manifold) == "Product":
        return list(map(riemannian_hessian, manifold.manifolds, *arguments))
    return manifold.euclidean_to_riemannian_hessian(*arguments)


def velocity(manifold: Any, point: Any, vector: Any) -> Any:
    """A tangent vector as a change of the point. That of a rotation, for one, is stored skew."""
    if kind_of(manifold) == "Product":
        return list(map(velocity, manifold.manifolds, point, vector))
    return manifold.embedding(point, vector)


def tangent_part(manifold: Any, point: Any, vector: Any) -> Any:
    kind = kind_of(manifold)
    if kind == "Product":
        return list(map(tangent_part, manifold.manifolds, point, vector))
    if _inherits(manifold, "FixedRankEmbedded", "to_tangent_space"):  # it forms UUᵀ
        (u, _, vt), (p, m, q) = point, vector
        return p - u @ (u.T @ p), m, q - vt.T @ (vt @ q)
    if kind == "Elliptope":
        # Pymanopt 2.2's projection doubles the part along the rotations, where it should remove
        # it. That part does no harm, since f is constant along it.
        return vector - point * np.sum(point * vector, axis=1, keepdims=True)
    # Where the two take the same vectors, `to_tangent_space` is not always a full projection.
    if kind not in _EMBEDDED and kind != "SpecialHermitianPositiveDefinite":
        with contextlib.suppress(NotImplementedError):
            return manifold.to_tangent_space(point, vector)
    return manifold.projection(point, vector)


def transport(manifold: Any, origin: Any, point: Any, vector: Any) -> Any:
    if kind_of(manifold) == "Product":
        return list(map(transport, manifold.manifolds, origin, point, vector))
    if not _inherits(manifold, "FixedRankEmbedded", "transport"):
        return manifold.transport(origin, point, vector)
    # The same projection as pymanopt's, in an order that forms no m × n matrix.
    (u, _, vt), (left, _, right) = point, manifold.embedding(origin, vector)
    p, q = left @ (right.T @ vt.T), right @ (left.T @ u)
    m = u.T @ p
    return p - u @ m, m, q - vt.T @ m.T


def _inherits(manifold: Any, kind: str, method: str) -> bool:
    """Whether its `method` is that of pymanopt's class `kind`, as it may be in a subclass."""
    function = getattr(type(manifold), method)
    return (function.__module__.partition(".")[0], function.__qualname__) == (
        "pymanopt",
        f"{kind}.{method}",
    )


def strain(manifold: Any, point: Any, vector: Any) -> float:
    """The largest relative change that a step makes in a set with a boundary at infinity.

    Beyond 1 these retractions turn back, or end so far out that the gradient vanishes.
    """
    kind = kind_of(manifold)
    if kind == "Product":
        return max(map(strain, manifold.manifolds, point, vector))
    if kind.endswith("PositiveDefinite"):
        return largest(np.linalg.eigvals(np.linalg.solve(point, vector)))
    if kind == "PoincareBall":
        return largest(np.linalg.norm(vector * manifold.conformal_factor(point), axis=-1))
    return largest(vector / point) if kind == "Positive" else 0.0


def stretched(manifold: Any, point: Any, vector: Any, power: int) -> Any:
    """The map that takes unit arrays to vectors of unit length in the metric, or its inverse."""
    kind = kind_of(manifold)
    if kind == "Product":
        return [
            stretched(*part, power) for part in zip(manifold.manifolds, point, vector, strict=True)
        ]
    if kind.endswith("PositiveDefinite"):
        values, axes = np.linalg.eigh(point)
        root = axes * np.abs(values[..., None, :]) ** (power / 2) @ adjoint(axes)
        return root @ vector @ root
    if kind == "PoincareBall":
        return vector * manifold.conformal_factor(point) ** -power
    return vector * point**power if kind == "Positive" else vector


def coordinates(manifold: Any, point: Any) -> Any:
    """Ones where the metric sets the scale, and the point itself elsewhere."""
    kind = kind_of(manifold)
    if kind == "Product":
        return list(map(coordinates, manifold.manifolds, point))
    if kind.endswith("PositiveDefinite") or kind in ("PoincareBall", "Positive"):
        return np.full_like(point, 1 + 1j if np.iscomplexobj(point) else 1)
    return point


def displaced(manifold: Any, point: Any, step: Any) -> Any:
    """The point of the manifold that a short `step` in the point's own form leads to."""
    kind = kind_of(manifold)
    if kind == "Product":
        return list(map(displaced, manifold.manifolds, point, step))
    if isinstance(point, tuple | list):  # factors, whose product stays on the manifold
        return [part + change for part, change in zip(point, step, strict=True)]
    if kind == "UnitaryGroup":
        vector = riemannian_gradient(manifold, point, step)
    elif kind == "Elliptope":
        vector = tangent_part(manifold, point, step)
    else:
        vector = manifold.projection(point, step)
    return manifold.retraction(point, vector)


def rebased(manifold: Any, point: Any, angle: float) -> Any:
    if kind_of(manifold) == "Product":
        return [rebased(m, part, angle) for m, part in zip(manifold.manifolds, point, strict=True)]
    return turned(point, angle) if kind_of(manifold) in _QUOTIENTS else point
