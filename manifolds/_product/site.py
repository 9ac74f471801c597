"""A point of a product. Its parts are the sites of single factors, or of stacks of equal ones."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np

from manifolds._metric import EUCLIDEAN, Metric
from manifolds._numerics.arrays import Array
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import TupleLayout
from manifolds._product.groups import Grouping, grouped
from manifolds._product.tangents import ProductMetric, ProductTangents
from manifolds._site import Chart, Conversion, Site, Size, WayBack
from manifolds._tangents import Bending, TangentSpace


class _Shared:
    """What is the same at all points of a product, and so is worked out once for a run."""

    def __init__(
        self, site: "ProductSite", groups: list[list[int]], view: Callable[[Site], Site]
    ) -> None:
        self._view = view
        self.groups, self.points = groups, Grouping(groups, site.layout)
        factors = [site.manifold.factors[group[0]] for group in groups]
        self._makers = [
            partial(factor._stack_type, factor, layout)
            if group[1:]
            else partial(factor._site, layout)
            for factor, group, layout in zip(factors, groups, self.points.layouts, strict=True)
        ]
        parts = self.parts_at(site.x)
        self.vectors = Grouping.of_groups(groups, [part.vectors for part in parts])
        self.gradients = Grouping.of_groups(groups, [part.gradients for part in parts])
        self.shown = Grouping.of_groups(groups, [part.shown for part in parts])
        #: Whether no factor has a metric of its own, so that vectors need not be taken apart.
        self.is_plain = all(part.metric is EUCLIDEAN for part in parts)
        is_inexact = any(part.way_back is WayBack.INEXACT for part in parts)
        self.way_back = WayBack.INEXACT if is_inexact else WayBack.EXACT

    def parts_at(self, x: Array) -> list[Site]:
        pairs = zip(self._makers, self.points.split(x), strict=True)
        return [self._view(make(piece)) for make, piece in pairs]


class ProductSite(Site):
    layout: TupleLayout

    @cached_property
    def _shared(self) -> _Shared:
        return _Shared(self, grouped(self.manifold.factors), lambda part: part)

    @cached_property
    def parts(self) -> list[Site]:
        return self._shared.parts_at(self.x)

    def _with(self, grouping: Grouping, array: Array) -> Iterator[tuple[Site, Array]]:
        """Each part, with its piece of `array`."""
        return zip(self.parts, grouping.split(array), strict=True)

    @cached_property
    def tangents(self) -> TangentSpace:
        parts = [part.tangents for part in self.parts]
        return ProductTangents(self.x, parts, self._shared.points, self._shared.vectors)

    @cached_property
    def metric(self) -> Metric:
        shared = self._shared
        return (
            EUCLIDEAN
            if shared.is_plain
            else ProductMetric(self.parts, shared.vectors, shared.gradients)
        )

    @property
    def vectors(self) -> TupleLayout:
        return self._shared.vectors.by_factor

    @property
    def gradients(self) -> TupleLayout:
        return self._shared.gradients.by_factor

    @property
    def shown(self) -> TupleLayout:
        return self._shared.shown.by_factor

    def show(self, v: Array) -> Array:
        shared = self._shared
        return shared.shown.join(
            [part.show(piece) for part, piece in self._with(shared.vectors, v)]
        )

    def take(self, shown: Array) -> Array:
        pieces = self._with(self._shared.shown, shown)
        return self._shared.vectors.join([part.take(piece) for part, piece in pieces])

    @cached_property
    def size(self) -> Size:
        norms, entries, grains = zip(*(part.size for part in self.parts), strict=True)
        return Size(math.hypot(*norms), max(entries), max(grains))

    def gradient_size(self, gradient: Array) -> float:
        pieces = self._with(self._shared.gradients, gradient)
        return math.hypot(*(part.gradient_size(piece) for part, piece in pieces))

    def velocity(self, v: Array) -> Array:
        if (shared := self._shared).is_plain:
            return v
        return shared.gradients.join(
            [part.velocity(d) for part, d in self._with(shared.vectors, v)]
        )

    def conversion(self, gradient: Array) -> Conversion | None:
        vectors, gradients = self._shared.vectors, self._shared.gradients
        known = [
            found for part, g in self._with(gradients, gradient) if (found := part.conversion(g))
        ]

        def convert(v: Array, product: Array) -> Array:
            triples = zip(known, vectors.split(v), gradients.split(product), strict=True)
            return vectors.join([own(a, b) for own, a, b in triples])

        return convert if len(known) == len(self.parts) else None

    @cached_property
    def is_factored(self) -> bool:  # type: ignore[override]
        return any(part.is_factored for part in self.parts)

    def chord(self, near: Self) -> Array | None:
        pairs = zip(self.parts, near.parts, strict=True)
        return None if any(a.chord(b) is None for a, b in pairs) else super().chord(near)

    def scaling(self, gradient: Array, hessian: Bending) -> Bending | None:
        vectors = self._shared.vectors

        def block(i: int, piece: Array) -> Array:
            pieces = [np.zeros_like(layout.like) for layout in vectors.layouts]
            pieces[i] = piece
            return vectors.split(hessian(vectors.join(pieces)))[i]

        pairs = enumerate(self._with(self._shared.gradients, gradient))
        found = [part.scaling(g, partial(block, i)) for i, (part, g) in pairs]

        def scaled(v: Array) -> Array:
            pairs = zip(found, vectors.split(v), strict=True)
            return vectors.join([own(piece) if own else piece for own, piece in pairs])

        return scaled if any(found) else None

    def at(self, x: Array) -> Self:
        site = super().at(x)
        site._shared = self._shared
        return site

    def _of(self, parts: list[Site]) -> Self:
        site = self.at(self._shared.points.join([part.x for part in parts]))
        site.parts = parts
        return site

    def move(self, d: Array) -> Site:
        return self._of([part.move(step) for part, step in self._with(self._shared.vectors, d)])

    def step_from(self, origin: Self) -> Array:
        if self._shared.is_plain:
            return super().step_from(origin)
        pairs = zip(self.parts, origin.parts, strict=True)
        return self._shared.vectors.join([part.step_from(old) for part, old in pairs])

    def embedded(self) -> Site:
        """Each factor is a part of its own, since constraints need its sparse equations."""
        site = type(self)(self.manifold, self.layout, self.x)
        singles = [[i] for i in range(len(self.manifold.factors))]
        site._shared = _Shared(site, singles, lambda part: part.embedded())
        return site

    @property
    def unit(self) -> float:
        return min(part.unit for part in self.parts)

    @cached_property
    def chart(self) -> Chart:
        if self._shared.is_plain:
            return Chart(self.x, self.unit)
        points, parts = self._shared.points, self.parts

        def beside(d: Array) -> Array:
            return points.join(
                [_beside(*pair) for pair in zip(parts, points.split(d), strict=True)]
            )

        def euclidean(derivatives: Array) -> Array:
            pieces = zip(parts, points.split(derivatives), strict=True)
            return points.join([part.chart.euclidean(piece) for part, piece in pieces])

        coordinates = points.join([part.chart.coordinates for part in parts])
        return Chart(coordinates, self.unit, beside=beside, euclidean=euclidean)

    def violation(self) -> float:
        return math.hypot(*(part.violation() for part in self.parts))

    @cached_property
    def infeasibility(self) -> float:
        return math.hypot(*(p.infeasibility * (not _is_feasible(p)) for p in self.parts))

    def restore(self) -> Site:
        return self._of([part if _is_feasible(part) else part.restore() for part in self.parts])

    @property
    def way_back(self) -> WayBack:
        return self._shared.way_back

    def description(self) -> str:
        pairs = zip(self._shared.groups, self.parts, strict=True)
        names = sorted((i, part.description()) for group, part in pairs for i in group)
        return f"Product({', '.join(name for _, name in names)})"

    def flaw(self) -> str | None:
        return next(filter(None, (part.flaw() for part in self.parts)), None)

    def remark(self) -> str:
        remarks = zip(self._shared.groups, (part.remark() for part in self.parts), strict=True)
        return " ".join(
            f"Factor {group[0]}{' and its equals' * (len(group) > 1)}: {text}"
            for group, text in remarks
            if text
        )

    def snapshot(self) -> dict[str, Any]:
        return {"infeasibility": self.infeasibility, "parts": [p.snapshot() for p in self.parts]}

    def revived(self, snapshot: dict[str, Any]) -> Self:
        saved, groups = snapshot["parts"], self._shared.groups
        if len(saved) == len(self.manifold.factors):  # it may be from before factors were stacked
            saved = [_gathered([saved[i] for i in group]) for group in groups]
        return self._of([part.revived(own) for part, own in zip(self.parts, saved, strict=True)])


def _is_feasible(site: Site) -> bool:
    return site.infeasibility <= site.rounding


def _beside(site: Site, d: Array) -> Array:
    """The point on the factor's set that a difference leads to."""
    if not d.any():
        return site.x
    if site.chart.beside:
        return site.chart.beside(d)
    return site.move(site.tangents.project(d)).restore().x


def _gathered(snapshots: list[dict[str, Any]]) -> dict[str, Any]:
    if len(snapshots) == 1:
        return snapshots[0]
    return {"x": np.array([snapshot["x"] for snapshot in snapshots])}
