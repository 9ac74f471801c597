"""Pymanopt's manifolds, through their retraction and metric. Pymanopt is never imported here."""

import contextlib
import math
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from manifolds import _arguments
from manifolds._arrays import Array, adjoint, dot, flatten, hermitian_part, identity, largest, norm
from manifolds._base import Chart, Site, turned
from manifolds._cached import cached_property
from manifolds._layout import Layout, TupleLayout, require_parts
from manifolds._stiefel import (
    determinant_remark,
)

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

_GLOBAL_STATE = threading.Lock()


def is_foreign(manifold: Any) -> bool:
    module = sys.modules.get("pymanopt.manifolds.manifold")
    return module is not None and isinstance(manifold, module.Manifold)


def _kind(manifold: Any) -> str:
    """The name of one of pymanopt's own classes; nothing is assumed of a user's subclass."""
    own = type(manifold).__module__.startswith("pymanopt.")
    return type(manifold).__name__ if own else ""


def _is_embedded(manifold: Any) -> bool:
    if _kind(manifold) == "Product":
        return all(map(_is_embedded, manifold.manifolds))
    return _kind(manifold) in _EMBEDDED


def _random_point(manifold: Any, rng: np.random.Generator) -> Any:
    """Pymanopt draws from NumPy's global state, which is lent a seed and then put back."""
    with _GLOBAL_STATE:
        state = np.random.get_state()  # noqa: NPY002
        try:
            np.random.seed(rng.integers(2**32))  # noqa: NPY002
            return manifold.random_point()
        finally:
            np.random.set_state(state)  # noqa: NPY002


class _SequenceLayout(TupleLayout):
    """Parts that come back in pymanopt's own container, whose arithmetic its methods use."""

    def __init__(self, parts: Sequence[Layout], container: type) -> None:
        super().__init__(parts)
        self._container = container

    def unpack(self, array: Array) -> Any:
        parts = super().unpack(array)
        named = hasattr(self._container, "_fields")
        return self._container(*parts) if named else self._container(parts)


def _layout_like(example: Any, points: Layout | None = None) -> Layout:
    """That of a point or, given the layout of `points`, of a tangent vector."""
    if isinstance(example, tuple | list):
        owners = getattr(points, "parts", [None] * len(example))
        owners = owners if len(owners) == len(example) else [None] * len(example)
        return _SequenceLayout(list(map(_layout_like, example, owners)), type(example))
    # Some complex manifolds give a real zero vector.
    is_complex = np.iscomplexobj(example) or (points is not None and points.like.dtype == complex)
    return Layout(np.shape(example), complex if is_complex else float)


@dataclass(frozen=True)
class Foreign:
    """A manifold of pymanopt, with the forms of its points and vectors."""

    geometry: Any
    vectors: Layout
    embedded: bool
    #: Whether the objective's gradient is Riemannian already.
    riemannian: bool

    def __str__(self) -> str:
        return f"pymanopt's {self.geometry}"


def locate_foreign(geometry: Any, x0: Any, rng: Any, riemannian: bool = False) -> Site:
    example = _random_point(geometry, _arguments.generator(rng))
    layout = _layout_like(example)
    vectors = _layout_like(geometry.zero_vector(example), layout)
    x = layout.pack(example if x0 is None else x0, "x0")
    _arguments.finite("x0", x)
    with np.errstate(invalid="ignore", divide="ignore"):
        x = layout.pack(_settled(geometry, layout.unpack(x), "x0"), "the restored x0")
    if not np.isfinite(x).all():
        raise ValueError(f"x0 must be a point that the retraction of {geometry} can restore")
    site = ForeignSite(Foreign(geometry, vectors, _is_embedded(geometry), riemannian), layout, x)
    site.drawn = x0 is None
    return site


def _settled(manifold: Any, point: Any, name: str) -> Any:
    """`point` on the manifold. Pymanopt has no restoration, but a zero step mostly is one."""
    kind = _kind(manifold)
    if kind == "Product":
        require_parts(name, point, len(manifold.manifolds))
        return [_settled(m, point[i], f"{name}[{i}]") for i, m in enumerate(manifold.manifolds)]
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


def _riemannian_gradient(manifold: Any, point: Any, euclidean: Any) -> Any:
    if _kind(manifold) == "Product":
        return list(map(_riemannian_gradient, manifold.manifolds, point, euclidean))
    if _kind(manifold) == "UnitaryGroup":
        # Pymanopt 2.2 takes the skew-symmetric part here, where the skew-Hermitian one is due.
        return manifold.to_tangent_space(point, adjoint(point) @ euclidean)
    return manifold.euclidean_to_riemannian_gradient(point, euclidean)


def _tangent_part(manifold: Any, point: Any, vector: Any) -> Any:
    kind = _kind(manifold)
    if kind == "Product":
        return list(map(_tangent_part, manifold.manifolds, point, vector))
    if kind == "Elliptope":
        # Pymanopt 2.2's projection doubles the part along the rotations, where it should remove
        # it. That part does no harm, since f is constant along it.
        return vector - point * np.sum(point * vector, axis=1, keepdims=True)
    # Where the two take the same vectors, `to_tangent_space` is not always a full projection.
    if kind not in _EMBEDDED and kind != "SpecialHermitianPositiveDefinite":
        with contextlib.suppress(NotImplementedError):
            return manifold.to_tangent_space(point, vector)
    return manifold.projection(point, vector)


def _strain(manifold: Any, point: Any, vector: Any) -> float:
    """The largest relative change that a step makes in a set with a boundary at infinity.

    Beyond 1 these retractions turn back, or end so far out that the gradient vanishes.
    """
    kind = _kind(manifold)
    if kind == "Product":
        return max(map(_strain, manifold.manifolds, point, vector))
    if kind.endswith("PositiveDefinite"):
        return largest(np.linalg.eigvals(np.linalg.solve(point, vector)))
    if kind == "PoincareBall":
        return largest(np.linalg.norm(vector * manifold.conformal_factor(point), axis=-1))
    return largest(vector / point) if kind == "Positive" else 0.0


def _stretched(manifold: Any, point: Any, vector: Any, power: int) -> Any:
    """The map that takes unit arrays to vectors of unit length in the metric, or its inverse."""
    kind = _kind(manifold)
    if kind == "Product":
        return [
            _stretched(*part, power) for part in zip(manifold.manifolds, point, vector, strict=True)
        ]
    if kind.endswith("PositiveDefinite"):
        values, axes = np.linalg.eigh(point)
        root = axes * np.abs(values[..., None, :]) ** (power / 2) @ adjoint(axes)
        return root @ vector @ root
    if kind == "PoincareBall":
        return vector * manifold.conformal_factor(point) ** -power
    return vector * point**power if kind == "Positive" else vector


def _coordinates(manifold: Any, point: Any) -> Any:
    """Ones where the metric sets the scale, and the point itself elsewhere."""
    kind = _kind(manifold)
    if kind == "Product":
        return list(map(_coordinates, manifold.manifolds, point))
    if kind.endswith("PositiveDefinite") or kind in ("PoincareBall", "Positive"):
        return np.full_like(point, 1 + 1j if np.iscomplexobj(point) else 1)
    return point


def _displaced(manifold: Any, point: Any, step: Any) -> Any:
    """The point of the manifold that a short `step` in the point's own form leads to."""
    kind = _kind(manifold)
    if kind == "Product":
        return list(map(_displaced, manifold.manifolds, point, step))
    if isinstance(point, tuple | list):  # factors, whose product stays on the manifold
        return [part + change for part, change in zip(point, step, strict=True)]
    if kind == "UnitaryGroup":
        vector = _riemannian_gradient(manifold, point, step)
    elif kind == "Elliptope":
        vector = _tangent_part(manifold, point, step)
    else:
        vector = manifold.projection(point, step)
    return manifold.retraction(point, vector)


def _rebased(manifold: Any, point: Any, angle: float) -> Any:
    if _kind(manifold) == "Product":
        return [_rebased(m, part, angle) for m, part in zip(manifold.manifolds, point, strict=True)]
    return turned(point, angle) if _kind(manifold) in _QUOTIENTS else point


class ForeignSite(Site):
    """A move is a retraction, so every site is feasible."""

    manifold: Foreign
    contraction = 0.0
    restored_first = True
    #: The tangent vector whose retraction gave this point.
    _step: Array

    @property
    def embedded(self) -> bool:  # type: ignore[override]
        return self.manifold.embedded

    @property
    def vectors(self) -> Layout:
        return self.manifold.vectors

    @property
    def gradients(self) -> Layout:
        return self.vectors if self.manifold.riemannian else self.layout

    @cached_property
    def _point(self) -> Any:
        return self.layout.export(self.x)

    @cached_property
    def infeasibility(self) -> float:
        return 0.0

    def move(self, d: Array) -> Site:
        try:
            with np.errstate(all="ignore"):
                point = self.manifold.geometry.retraction(self._point, self.vectors.export(d))
            x = self.layout.pack(point, "the value of retraction")
        except np.linalg.LinAlgError:
            x = np.full_like(self.x, np.nan)
        site = ForeignSite(self.manifold, self.layout, x)
        site._step, site.infeasibility = d, 0.0 if math.isfinite(norm(x)) else math.inf
        return site

    @cached_property
    def chart(self) -> Chart:
        geometry, layout, point = self.manifold.geometry, self.layout, self._point

        def stretched(v: Array, power: int) -> Any:
            return _stretched(geometry, point, layout.unpack(v), power)

        def beside(_: Site, d: Array) -> Site:
            return self.at(layout.pack(_displaced(geometry, point, stretched(d, 1)), "a point"))

        coordinates = flatten(layout.pack(_coordinates(geometry, point), "the point"))
        return Chart(
            coordinates, 1.0, beside, lambda g: layout.pack(stretched(g, -1), "the gradient")
        )

    def rebased(self, angle: float) -> Site | None:
        x = self.layout.pack(_rebased(self.manifold.geometry, self._point, angle), "a point")
        return None if np.array_equal(x, self.x) else self.at(x)

    def strain(self, d: Array) -> float:
        if self.embedded:
            return 0.0
        return _strain(self.manifold.geometry, self._point, self.vectors.unpack(d))

    def violation(self) -> float:
        try:
            settled = _settled(self.manifold.geometry, self._point, "x")
        except (ValueError, np.linalg.LinAlgError):
            return math.inf
        return norm(self.layout.pack(settled, "x") - self.x) / max(norm(self.x), 1.0)

    def restore(self) -> Site:
        return self

    def project(self, v: Array) -> Array:
        tangent = _tangent_part(self.manifold.geometry, self._point, self.vectors.export(v))
        return self.vectors.pack(tangent, "the value of projection")

    def gradient(self, euclidean: Array) -> Array:
        if self.manifold.riemannian:
            return euclidean
        geometry, given = self.manifold.geometry, self.layout.export(euclidean)
        return self.vectors.pack(_riemannian_gradient(geometry, self._point, given), "the gradient")

    def inner(self, u: Array, v: Array) -> float:
        if self.embedded:
            return dot(u, v)
        pair = self.vectors.unpack(u), self.vectors.unpack(v)
        with np.errstate(all="ignore"):
            return float(np.real(self.manifold.geometry.inner_product(self._point, *pair)))

    def norm(self, v: Array) -> float:
        size = norm(v)
        if self.embedded or not 0 < size < math.inf:
            return size
        squared = self.inner(v / size, v / size)
        return size * math.sqrt(squared) if squared >= 0 else math.nan

    def transport(self, origin: Site, v: Array) -> Array:
        if self.embedded:
            return v
        assert isinstance(origin, ForeignSite)
        try:
            moved = self.manifold.geometry.transport(
                origin._point, self._point, self.vectors.export(v)
            )
        except NotImplementedError:
            return self.project(v)
        return self.vectors.pack(moved, "the value of transport")

    def step_from(self, origin: Site) -> Array:
        return super().step_from(origin) if self.embedded else self.transport(origin, self._step)

    def description(self) -> str:
        return str(self.manifold)

    def remark(self) -> str:
        return determinant_remark(self.x) if _kind(self.manifold.geometry) == "Stiefel" else ""
