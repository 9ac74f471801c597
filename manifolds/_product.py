"""Several manifolds side by side."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

from scipy import sparse

from manifolds._base import BuiltIn, Manifold
from manifolds._metric import EUCLIDEAN, Metric
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout, TupleLayout, require_parts
from manifolds._numerics.rows import Rows
from manifolds._site import Chart, Conversion, PolyhedralSite, Site, WayBack
from manifolds._tangents import TangentSpace


class ProductTangents(TangentSpace):
    def __init__(
        self, x: Array, parts: list[TangentSpace], points: TupleLayout, vectors: TupleLayout
    ) -> None:
        super().__init__(x)
        self.parts, self._points, self._vectors = parts, points, vectors
        self.quotient = any(part.quotient for part in parts)

    def project(self, v: Array) -> Array:
        pieces = zip(self.parts, self._vectors.split(v), strict=True)
        return self._vectors.join([part.project(piece) for part, piece in pieces])

    def equations(self) -> Rows:
        blocks = [sparse.csr_array(part.normal.rows()) for part in self.parts]
        return sparse.block_diag(blocks, format="csr")

    def rebased(self, angle: float) -> Array | None:
        turns = [part.rebased(angle) for part in self.parts]
        if all(x is None for x in turns):
            return None
        pairs = zip(self.parts, turns, strict=True)
        return self._points.join([part.x if x is None else x for part, x in pairs])


class ProductMetric(Metric):
    """The sum of the factors' inner products."""

    def __init__(self, sites: list[Site], shared: "_Shared") -> None:
        self._sites, self._vectors, self._gradients = sites, shared.vectors, shared.gradients
        self.is_euclidean = all(site.metric.is_euclidean for site in sites)

    def _pieces(self, *vectors: Array) -> Iterator[tuple[Any, ...]]:
        """Each factor's metric, with its part of each of the `vectors`."""
        metrics = (site.metric for site in self._sites)
        return zip(metrics, *map(self._vectors.split, vectors), strict=True)

    def inner(self, u: Array, v: Array) -> float:
        return math.fsum(metric.inner(a, b) for metric, a, b in self._pieces(u, v))

    def norm(self, v: Array) -> float:
        return math.hypot(*(metric.norm(piece) for metric, piece in self._pieces(v)))

    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        pieces = zip(self._sites, self._gradients.split(euclidean), strict=True)
        return self._vectors.join([site.metric.gradient(g, site.tangents) for site, g in pieces])

    def transport(self, origin: Self, v: Array) -> Array:
        pairs = zip(self._pieces(v), origin._sites, strict=True)
        return self._vectors.join([own.transport(old.metric, piece) for (own, piece), old in pairs])

    def strain(self, d: Array) -> float:
        return float(max(metric.strain(piece) for metric, piece in self._pieces(d)))


class _Shared:
    """What is the same at all points of a product, and so is worked out once for a run."""

    def __init__(self, parts: list[Site]) -> None:
        self.vectors = TupleLayout([part.vectors for part in parts])
        self.gradients = TupleLayout([part.gradients for part in parts])
        #: Whether no factor has a metric of its own, so that vectors need not be taken apart.
        self.is_plain = all(part.metric is EUCLIDEAN for part in parts)
        is_inexact = any(part.way_back is WayBack.INEXACT for part in parts)
        self.way_back = WayBack.INEXACT if is_inexact else WayBack.EXACT


class ProductSite(Site):
    layout: TupleLayout

    @cached_property
    def parts(self) -> list[Site]:
        pieces = self.manifold.factors, self.layout.parts, self.layout.split(self.x)
        return [factor._site(layout, x) for factor, layout, x in zip(*pieces, strict=True)]

    @cached_property
    def _shared(self) -> _Shared:
        return _Shared(self.parts)

    @cached_property
    def tangents(self) -> TangentSpace:
        parts = [part.tangents for part in self.parts]
        return ProductTangents(self.x, parts, self.layout, self.vectors)

    @cached_property
    def metric(self) -> Metric:
        return EUCLIDEAN if self._shared.is_plain else ProductMetric(self.parts, self._shared)

    @property
    def vectors(self) -> TupleLayout:
        return self._shared.vectors

    @property
    def gradients(self) -> TupleLayout:
        return self._shared.gradients

    def velocity(self, v: Array) -> Array:
        if self._shared.is_plain:
            return v
        pieces = zip(self.parts, self.vectors.split(v), strict=True)
        return self.gradients.join([part.velocity(piece) for part, piece in pieces])

    def conversion(self, gradient: Array) -> Conversion | None:
        vectors, gradients = self.vectors, self.gradients
        pieces = zip(self.parts, gradients.split(gradient), strict=True)
        known = [found for part, g in pieces if (found := part.conversion(g))]

        def convert(v: Array, product: Array) -> Array:
            triples = zip(known, vectors.split(v), gradients.split(product), strict=True)
            return vectors.join([own(a, b) for own, a, b in triples])

        return convert if len(known) == len(self.parts) else None

    def at(self, x: Array) -> Self:
        site = super().at(x)
        site._shared = self._shared
        return site

    def _of(self, parts: list[Site]) -> Self:
        site = self.at(self.layout.join([part.x for part in parts]))
        site.parts = parts
        return site

    def move(self, d: Array) -> Site:
        steps = zip(self.parts, self.vectors.split(d), strict=True)
        return self._of([part.move(step) for part, step in steps])

    def step_from(self, origin: Self) -> Array:
        if self._shared.is_plain:
            return super().step_from(origin)
        pairs = zip(self.parts, origin.parts, strict=True)
        return self.vectors.join([part.step_from(old) for part, old in pairs])

    @property
    def unit(self) -> float:
        return min(part.unit for part in self.parts)

    @cached_property
    def chart(self) -> Chart:
        if self._shared.is_plain:
            return Chart(self.x, self.unit)
        layout, parts = self.layout, self.parts

        def beside(d: Array) -> Array:
            steps = zip(parts, layout.split(d), strict=True)
            return layout.join([p.chart.beside(s) if p.chart.beside else p.x + s for p, s in steps])

        def euclidean(derivatives: Array) -> Array:
            pieces = zip(parts, layout.split(derivatives), strict=True)
            return layout.join([part.chart.euclidean(piece) for part, piece in pieces])

        coordinates = layout.join([part.chart.coordinates for part in parts])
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
        return f"Product({', '.join(part.description() for part in self.parts)})"

    def flaw(self) -> str | None:
        return next(filter(None, (part.flaw() for part in self.parts)), None)

    def remark(self) -> str:
        remarks = [(i, part.remark()) for i, part in enumerate(self.parts)]
        return " ".join(f"Factor {i}: {text}" for i, text in remarks if text)

    def snapshot(self) -> dict[str, Any]:
        return {"infeasibility": self.infeasibility, "parts": [p.snapshot() for p in self.parts]}

    def revived(self, snapshot: dict[str, Any]) -> Self:
        pairs = zip(self.parts, snapshot["parts"], strict=True)
        return self._of([part.revived(own) for part, own in pairs])


def _is_feasible(site: Site) -> bool:
    return site.infeasibility <= site.rounding


class Product(BuiltIn):
    """Tuples with one point of each factor; h is the norm of the factors' infeasibilities.

    Points and gradients may be given as tuples or lists, and come back as tuples.

    Parameters
    ----------
    *factors : Manifold
        Built-in or custom manifolds of any shapes, one by one or in one list.

    Examples
    --------
    >>> from manifolds import Euclidean, Sphere
    >>> Product(Sphere(2), Euclidean(1)).restore([[3, 4], [7]])
    (array([0.6, 0.8]), array([7.]))
    """

    def __init__(self, *factors: Manifold | Sequence[Manifold]) -> None:
        given = factors[0] if len(factors) == 1 and isinstance(factors[0], Sequence) else factors
        if not given:
            raise ValueError("a product needs at least one factor, got none")
        self.factors = tuple(_factor(i, factor) for i, factor in enumerate(given))
        super().__init__(ProductSite, None, ", ".join(map(repr, self.factors)))

    def random_point(self, rng: Any = None) -> Any:
        generator = checks.generator(rng)
        return tuple(factor.random_point(generator) for factor in self.factors)

    def _layout_for(self, point: Any, name: str) -> Layout:
        require_parts(name, point, len(self.factors))
        factors = enumerate(self.factors)
        return TupleLayout([factor._layout_for(point[i], f"{name}[{i}]") for i, factor in factors])


def _factor(index: int, factor: Any) -> Manifold:
    if not isinstance(factor, Manifold):
        raise TypeError(
            f"factor {index} must be an instance of manifolds.Manifold, got {factor!r}; "
            "manifolds of pymanopt go into pymanopt's own Product"
        )
    if issubclass(getattr(factor, "_site_type", Site), PolyhedralSite):
        raise TypeError(f"factor {index} must be a smooth manifold, got {factor!r}")
    return factor
