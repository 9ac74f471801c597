"""The tangent space and the metric of a product, from those of its parts."""

import math
from collections.abc import Iterator
from typing import Any, Self

from scipy import sparse

from manifolds._metric import Metric
from manifolds._numerics.arrays import Array, dot, norm
from manifolds._numerics.rows import Rows
from manifolds._product.groups import Grouping
from manifolds._site import Site
from manifolds._tangents import TangentSpace


class ProductTangents(TangentSpace):
    def __init__(
        self, x: Array, parts: list[TangentSpace], points: Grouping, vectors: Grouping
    ) -> None:
        super().__init__(x)
        self.parts, self._points, self._vectors = parts, points, vectors
        self.quotient = any(part.quotient for part in parts)
        self.bending_error = max(part.bending_error for part in parts)

    def project(self, v: Array) -> Array:
        pieces = zip(self.parts, self._vectors.split(v), strict=True)
        return self._vectors.join([part.project(piece) for part, piece in pieces])

    def equations(self) -> Rows:
        """Only constraints ask for them, and there each part is one factor."""
        blocks = [sparse.csr_array(part.normal.rows()) for part in self.parts]
        return sparse.block_diag(blocks, format="csr")

    def count_entries(self) -> int | None:
        counts = [part.count_entries() for part in self.parts]
        return None if None in counts else sum(filter(None, counts))

    def rebased(self, angle: float) -> Array | None:
        turns = [part.rebased(angle) for part in self.parts]
        if all(x is None for x in turns):
            return None
        pairs = zip(self.parts, turns, strict=True)
        return self._points.join([part.x if x is None else x for part, x in pairs])


class ProductMetric(Metric):
    """The sum of the factors' inner products."""

    def __init__(self, sites: list[Site], vectors: Grouping, gradients: Grouping) -> None:
        self._sites, self._vectors, self._gradients = sites, vectors, gradients
        self.is_flat = all(site.metric.is_flat for site in sites)
        self.is_euclidean = all(site.metric.is_euclidean for site in sites)

    def _pieces(self, *vectors: Array) -> Iterator[tuple[Any, ...]]:
        """Each factor's metric, with its part of each of the `vectors`."""
        metrics = (site.metric for site in self._sites)
        return zip(metrics, *map(self._vectors.split, vectors), strict=True)

    def inner(self, u: Array, v: Array) -> float:
        if self.is_flat:
            return dot(u, v)
        return math.fsum(metric.inner(a, b) for metric, a, b in self._pieces(u, v))

    def norm(self, v: Array) -> float:
        if self.is_flat:
            return norm(v)
        return math.hypot(*(metric.norm(piece) for metric, piece in self._pieces(v)))

    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        pieces = zip(self._sites, self._gradients.split(euclidean), strict=True)
        return self._vectors.join([site.metric.gradient(g, site.tangents) for site, g in pieces])

    def transport(self, origin: Self, v: Array) -> Array:
        if self.is_flat:
            return v
        pairs = zip(self._pieces(v), origin._sites, strict=True)
        return self._vectors.join([own.transport(old.metric, piece) for (own, piece), old in pairs])

    def strain(self, d: Array) -> float:
        return float(max(metric.strain(piece) for metric, piece in self._pieces(d)))
