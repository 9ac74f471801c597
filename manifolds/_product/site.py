"""A point of a product. Its parts are the sites of single factors, or of stacks of equal ones."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from manifolds._forms import Forms
from manifolds._metric import EUCLIDEAN, Metric
from manifolds._numerics.arrays import Array
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import TupleLayout
from manifolds._product.groups import Grouping, Groupings, grouped
from manifolds._product.tangents import ProductForms, ProductMetric, ProductTangents
from manifolds._site import Chart, Site, Size, WayBack
from manifolds._tangents import TangentSpace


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
        forms = [part.forms for part in parts]
        self.by = Groupings(
            self.points,
            Grouping.of_groups(groups, [form.vectors for form in forms]),
            Grouping.of_groups(groups, [form.shown for form in forms]),
        )
        #: Whether no factor has a metric of its own, so that vectors need not be taken apart.
        self.is_plain = all(part.metric is EUCLIDEAN for part in parts)
        is_inexact = any(part.way_back is WayBack.INEXACT for part in parts)
        self.way_back = WayBack.INEXACT if is_inexact else WayBack.EXACT

    def parts_at(self, x: Array) -> list[Site]:
        return [self._view(make(piece)) for make, piece in self.points.pair(self._makers, x)]


class ProductSite(Site):
    layout: TupleLayout

    @cached_property
    def _shared(self) -> _Shared:
        return _Shared(self, grouped(self.manifold.factors), lambda part: part)

    @cached_property
    def parts(self) -> list[Site]:
        return self._shared.parts_at(self.x)

    @cached_property
    def tangents(self) -> TangentSpace:
        parts = [part.tangents for part in self.parts]
        return ProductTangents(self.x, parts, self._shared.by)

    @cached_property
    def metric(self) -> Metric:
        return EUCLIDEAN if self._shared.is_plain else ProductMetric(self.parts, self._shared.by)

    @cached_property
    def forms(self) -> Forms:
        if self._shared.is_plain:
            return Forms(self._shared.by.vectors.by_factor)
        return ProductForms([part.forms for part in self.parts], self._shared.by)

    @cached_property
    def size(self) -> Size:
        norms, entries, grains = zip(*(part.size for part in self.parts), strict=True)
        return Size(math.hypot(*norms), max(entries), max(grains))

    def at(self, x: Array, **known: Any) -> Self:
        return type(self)(self.manifold, self.layout, x, _shared=self._shared, **known)

    def _of(self, parts: list[Site]) -> Self:
        return self.at(self._shared.points.join([part.x for part in parts]), parts=parts)

    def move(self, d: Array) -> Site:
        steps = self._shared.by.vectors.pair(self.parts, d)
        return self._of([part.move(step) for part, step in steps])

    def step_from(self, origin: Self) -> Array:
        if self._shared.is_plain:
            return super().step_from(origin)
        pairs = zip(self.parts, origin.parts, strict=True)
        return self._shared.by.vectors.join([part.step_from(old) for part, old in pairs])

    def embedded(self) -> Site:
        """Each factor is a part of its own, since constraints need its sparse equations."""
        singles = [[i] for i in range(len(self.manifold.factors))]
        shared = _Shared(self, singles, lambda part: part.embedded())
        return type(self)(self.manifold, self.layout, self.x, _shared=shared)

    @property
    def unit(self) -> float:
        return min(part.unit for part in self.parts)

    @cached_property
    def chart(self) -> Chart:
        if self._shared.is_plain:
            return Chart(self.x)
        points, parts = self._shared.points, self.parts

        def beside(d: Array) -> Array:
            return points.join([_beside(*pair) for pair in points.pair(parts, d)])

        def euclidean(derivatives: Array) -> Array:
            pieces = points.pair(parts, derivatives)
            return points.join([part.chart.euclidean(piece) for part, piece in pieces])

        coordinates = points.join([part.chart.coordinates for part in parts])
        return Chart(coordinates, beside=beside, euclidean=euclidean)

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
