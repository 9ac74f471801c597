"""The tangent space, the metric and the forms of a product, from those of its parts."""

import math
from functools import partial

import numpy as np
from scipy import sparse

from manifolds._forms import Forms
from manifolds._metric import Metric
from manifolds._numerics.arrays import Array
from manifolds._numerics.rows import Rows
from manifolds._product.groups import Groupings
from manifolds._site import Site
from manifolds._tangents import Bending, Conversion, TangentSpace


class ProductTangents(TangentSpace):
    def __init__(self, x: Array, parts: list[TangentSpace], by: Groupings) -> None:
        self.x, self.parts, self._by = x, parts, by
        self.quotient = any(part.quotient for part in parts)
        self.bending_error = max(part.bending_error for part in parts)

    def project(self, v: Array) -> Array:
        vectors = self._by.vectors
        return vectors.join([part.project(piece) for part, piece in vectors.pair(self.parts, v)])

    def conversion(self, gradient: Array) -> Conversion | None:
        vectors, points = self._by.vectors, self._by.points
        pieces = points.pair(self.parts, gradient)
        known = [found for part, g in pieces if (found := part.conversion(g))]

        def convert(v: Array, product: Array) -> Array:
            triples = zip(known, vectors.split(v), points.split(product), strict=True)
            return vectors.join([own(a, b) for own, a, b in triples])

        return convert if len(known) == len(self.parts) else None

    def scaling(self, gradient: Array, hessian: Bending) -> Bending | None:
        vectors = self._by.vectors

        def block(i: int, piece: Array) -> Array:
            pieces = [np.zeros_like(layout.like) for layout in vectors.layouts]
            pieces[i] = piece
            return vectors.split(hessian(vectors.join(pieces)))[i]

        pairs = enumerate(self._by.points.pair(self.parts, gradient))
        found = [part.scaling(g, partial(block, i)) for i, (part, g) in pairs]

        def scaled(v: Array) -> Array:
            return vectors.join([own(d) if own else d for own, d in vectors.pair(found, v)])

        return scaled if any(found) else None

    def equations(self) -> Rows:
        """Only constraints ask for them, and there each part is one factor."""
        blocks = [sparse.csr_array(part.normal_rows()) for part in self.parts]
        return sparse.block_diag(blocks, format="csr")

    def count_entries(self) -> int | None:
        counts = [part.count_entries() for part in self.parts]
        return None if None in counts else sum(filter(None, counts))

    def rebased(self, angle: float) -> Array | None:
        turns = [part.rebased(angle) for part in self.parts]
        if all(x is None for x in turns):
            return None
        pairs = zip(self.parts, turns, strict=True)
        return self._by.points.join([part.x if x is None else x for part, x in pairs])


class ProductMetric(Metric):
    """Some factor has a metric of its own. Its vectors are coordinates, so that is flat too."""

    is_euclidean = False

    def __init__(self, sites: list[Site], by: Groupings) -> None:
        self._sites, self._by = sites, by

    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        pieces = self._by.points.pair(self._sites, euclidean)
        return self._by.vectors.join([site.metric.gradient(g, site.tangents) for site, g in pieces])

    def gradient_size(self, euclidean: Array) -> float:
        pieces = self._by.points.pair(self._sites, euclidean)
        return math.hypot(*(site.metric.gradient_size(g) for site, g in pieces))

    def strain(self, d: Array) -> float:
        return max(site.metric.strain(v) for site, v in self._by.vectors.pair(self._sites, d))


class ProductForms(Forms):
    def __init__(self, parts: list[Forms], by: Groupings) -> None:
        self._parts, self._by = parts, by
        self.vectors, self.gradients = by.vectors.by_factor, by.points.by_factor
        self.shown, self.is_factored = by.shown.by_factor, any(p.is_factored for p in parts)

    def show(self, v: Array) -> Array:
        pieces = self._by.vectors.pair(self._parts, v)
        return self._by.shown.join([part.show(piece) for part, piece in pieces])

    def take(self, shown: Array) -> Array:
        pieces = self._by.shown.pair(self._parts, shown)
        return self._by.vectors.join([part.take(piece) for part, piece in pieces])

    def velocity(self, v: Array) -> Array:
        pieces = self._by.vectors.pair(self._parts, v)
        return self._by.points.join([part.velocity(piece) for part, piece in pieces])

    def has_jumped(self, chord: Array) -> bool:
        pieces = self._by.points.pair(self._parts, chord)
        return any(part.has_jumped(piece) for part, piece in pieces)
