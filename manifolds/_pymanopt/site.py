"""Pymanopt's manifolds as sites, through their retraction and metric."""

import math
import sys
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from manifolds._base import BuiltIn
from manifolds._forms import Forms
from manifolds._metric import Metric
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, flatten, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout, TupleLayout
from manifolds._pymanopt import operations
from manifolds._pymanopt.twins import native_twin
from manifolds._site import Chart, Site
from manifolds._stiefel import determinant_remark
from manifolds._tangents import Conversion, TangentSpace


def is_foreign(manifold: Any) -> bool:
    module = sys.modules.get("pymanopt.manifolds.manifold")
    return module is not None and isinstance(manifold, module.Manifold)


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


class Foreign(BuiltIn):
    """One of pymanopt's manifolds, as one of ours.

    With `riemannian`, the objective's gradient and Hessian are the Riemannian ones already.
    """

    def __init__(self, geometry: Any, riemannian: bool = False) -> None:
        super().__init__(ForeignSite, None, "")
        self.geometry, self.riemannian = geometry, riemannian
        self.is_embedded = operations.is_embedded(geometry)
        example = self.random_point(0)
        self.points = _layout_like(example)
        self.vectors = _layout_like(geometry.zero_vector(example), self.points)
        self.converts_hessians = operations.converts_hessians(geometry)

    def __repr__(self) -> str:
        return f"pymanopt's {self.geometry}"

    def random_point(self, rng: Any = None) -> Any:
        return operations.random_point(self.geometry, checks.generator(rng))

    def twin_of(self, site: Site, shows_vectors: bool) -> Site | None:
        """The same point on the native twin; None if there is none, or the user could tell.

        A user sees tangent vectors in a preconditioner and in a Riemannian gradient, and only an
        embedded manifold stores them as its twin does.
        """
        if not self.is_embedded and (shows_vectors or self.riemannian):
            return None
        twin = native_twin(self.geometry)
        return None if twin is None else twin._site(self.points, site.x)

    def _layout_for(self, point: Any, name: str) -> Layout:
        return self.points

    def _locate(self, point: Any, name: str) -> Site:
        given = super()._locate(point, name)
        with np.errstate(invalid="ignore", divide="ignore"):
            settled = operations.settled(self.geometry, self.points.unpack(given.x), name)
            x = self.points.pack(settled, f"the restored {name}")
        if not np.isfinite(x).all():
            raise ValueError(
                f"{name} must be a point that the retraction of {self.geometry} can restore"
            )
        return given.at(x)


class ForeignTangents(TangentSpace):
    def __init__(self, manifold: Foreign, x: Array, point: Any) -> None:
        super().__init__(x)
        self._manifold, self._point = manifold, point

    def project(self, v: Array) -> Array:
        geometry, vectors = self._manifold.geometry, self._manifold.vectors
        tangent = operations.tangent_part(geometry, self._point, vectors.export(v))
        return vectors.pack(tangent, "the value of projection")

    def conversion(self, gradient: Array) -> Conversion | None:
        manifold, point = self._manifold, self._point
        if manifold.riemannian:
            return lambda v, product: self.project(product)
        if not manifold.converts_hessians:
            return None
        given = manifold.points.export(gradient)

        def convert(v: Array, product: Array) -> Array:
            pair = manifold.points.unpack(product), manifold.vectors.export(v)
            image = operations.riemannian_hessian(manifold.geometry, point, given, *pair)
            return manifold.vectors.pack(image, "the Riemannian Hessian")

        return convert

    def rebased(self, angle: float) -> Array | None:
        point = operations.rebased(self._manifold.geometry, self._point, angle)
        x = self._manifold.points.pack(point, "a point")
        return None if np.array_equal(x, self.x) else x


class ForeignMetric(Metric):
    is_euclidean = is_flat = False

    def __init__(self, manifold: Foreign, point: Any, tangents: TangentSpace) -> None:
        self._manifold, self._point, self._tangents = manifold, point, tangents
        self._geometry, self._vectors = manifold.geometry, manifold.vectors

    def inner(self, u: Array, v: Array) -> float:
        pair = self._vectors.unpack(u), self._vectors.unpack(v)
        with np.errstate(all="ignore"):
            return float(np.real(self._geometry.inner_product(self._point, *pair)))

    def norm(self, v: Array) -> float:
        if not 0 < (size := norm(v)) < math.inf:
            return size
        squared = self.inner(v / size, v / size)
        return size * math.sqrt(squared) if squared >= 0 else math.nan

    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        if self._manifold.riemannian:
            return euclidean
        given = self._manifold.points.export(euclidean)
        gradient = operations.riemannian_gradient(self._geometry, self._point, given)
        return self._vectors.pack(gradient, "the gradient")

    def transport(self, origin: Self, v: Array) -> Array:
        try:
            moved = operations.transport(
                self._geometry, origin._point, self._point, self._vectors.export(v)
            )
        except NotImplementedError:
            return self._tangents.project(v)
        return self._vectors.pack(moved, "the value of transport")

    def strain(self, d: Array) -> float:
        return operations.strain(self._geometry, self._point, self._vectors.unpack(d))


class EmbeddedMetric(Metric):
    """The Euclidean metric, with gradients converted as pymanopt does it."""

    def __init__(self, own: ForeignMetric) -> None:
        self._own = own

    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        return self._own.gradient(euclidean, tangents)


class ForeignForms(Forms):
    def __init__(self, manifold: Foreign, point: Any) -> None:
        self._manifold, self._point = manifold, point
        self.vectors = self.shown = manifold.vectors
        self.gradients = manifold.vectors if manifold.riemannian else manifold.points
        self.is_factored = not manifold.is_embedded and isinstance(manifold.points, TupleLayout)

    def velocity(self, v: Array) -> Array:
        manifold = self._manifold
        if manifold.riemannian or manifold.is_embedded:
            return v
        ambient = operations.velocity(manifold.geometry, self._point, self.vectors.export(v))
        return manifold.points.pack(ambient, "the value of embedding")


class ForeignSite(Site):
    """A move is a retraction, so every site is feasible."""

    manifold: Foreign
    #: The tangent vector whose retraction gave this point.
    _step: Array

    @cached_property
    def _point(self) -> Any:
        return self.layout.export(self.x)

    @cached_property
    def tangents(self) -> TangentSpace:
        return ForeignTangents(self.manifold, self.x, self._point)

    @cached_property
    def metric(self) -> Metric:
        own = ForeignMetric(self.manifold, self._point, self.tangents)
        return EmbeddedMetric(own) if self.manifold.is_embedded else own

    @cached_property
    def forms(self) -> Forms:
        return ForeignForms(self.manifold, self._point)

    def move(self, d: Array) -> Site:
        try:
            with np.errstate(all="ignore"):
                point = self.manifold.geometry.retraction(self._point, self.forms.vectors.export(d))
            x = self.layout.pack(point, "the value of retraction")
        except np.linalg.LinAlgError:
            x = np.full_like(self.x, np.nan)
        return self.at(x, _step=d, infeasibility=0.0 if math.isfinite(norm(x)) else math.inf)

    def step_from(self, origin: Self) -> Array:
        if self.manifold.is_embedded:
            return super().step_from(origin)
        return self.metric.transport(origin.metric, self._step)

    @cached_property
    def chart(self) -> Chart:
        geometry, layout, point = self.manifold.geometry, self.layout, self._point

        def stretched(v: Array, power: int) -> Any:
            return operations.stretched(geometry, point, layout.unpack(v), power)

        def beside(d: Array) -> Array:
            return layout.pack(operations.displaced(geometry, point, stretched(d, 1)), "a point")

        def euclidean(derivatives: Array) -> Array:
            return layout.pack(stretched(derivatives, -1), "the gradient")

        coordinates = flatten(layout.pack(operations.coordinates(geometry, point), "the point"))
        return Chart(coordinates, beside=beside, euclidean=euclidean)

    def violation(self) -> float:
        try:
            settled = operations.settled(self.manifold.geometry, self._point, "x")
        except (ValueError, np.linalg.LinAlgError):
            return math.inf
        return norm(self.layout.pack(settled, "x") - self.x) / max(norm(self.x), 1.0)

    @cached_property
    def infeasibility(self) -> float:
        return 0.0

    def restore(self) -> Site:
        return self

    def remark(self) -> str:
        is_stiefel = operations.kind_of(self.manifold.geometry) == "Stiefel"
        return determinant_remark(self.x) if is_stiefel else ""
