"""Several manifolds side by side."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from scipy import sparse

from manifolds import _arguments
from manifolds._arrays import Array
from manifolds._base import BuiltIn, Manifold, PolyhedralSite, Site
from manifolds._cached import cached_property
from manifolds._layout import Layout, TupleLayout, require_parts


class ProductSite(Site):
    layout: TupleLayout

    @cached_property
    def parts(self) -> list[Site]:
        pieces = self.manifold.factors, self.layout.parts, self.layout.split(self.x)
        return [factor._site(layout, x) for factor, layout, x in zip(*pieces, strict=True)]

    def _of(self, parts: list[Site]) -> Site:
        site = ProductSite(self.manifold, self.layout, self.layout.join([p.x for p in parts]))
        site.parts = parts
        return site

    def _each(self, operation: Callable[[Site, Array], Any], v: Array) -> list[Any]:
        return list(map(operation, self.parts, self.layout.split(v)))

    @property
    def contraction(self) -> float:  # type: ignore[override]
        return max(part.contraction for part in self.parts)

    @property
    def quotient(self) -> bool:  # type: ignore[override]
        return any(part.quotient for part in self.parts)

    @property
    def unit(self) -> float:
        return min(part.unit for part in self.parts)

    @cached_property
    def infeasibility(self) -> float:
        return math.hypot(*(p.infeasibility * (not _is_feasible(p)) for p in self.parts))

    def violation(self) -> float:
        return math.hypot(*(part.violation() for part in self.parts))

    def move(self, d: Array) -> Site:
        return self._of(self._each(lambda part, step: part.move(step), d))

    def restore(self) -> Site:
        return self._of([part if _is_feasible(part) else part.restore() for part in self.parts])

    def project(self, v: Array) -> Array:
        return self.layout.join(self._each(lambda part, piece: part.project(piece), v))

    def normals(self) -> Any:
        blocks = [sparse.csr_array(part.normals()) for part in self.parts]
        return sparse.block_diag(blocks, format="csr")

    def rebased(self, angle: float) -> Site | None:
        parts = [part.rebased(angle) or part for part in self.parts]
        return None if parts == self.parts else self._of(parts)

    def description(self) -> str:
        return f"Product({', '.join(part.description() for part in self.parts)})"

    def snapshot(self) -> dict[str, Any]:
        return {"infeasibility": self.infeasibility, "parts": [p.snapshot() for p in self.parts]}

    def revived(self, snapshot: dict[str, Any]) -> Site:
        pairs = zip(self.parts, snapshot["parts"], strict=True)
        return self._of([part.revived(own) for part, own in pairs])

    def flaw(self) -> str | None:
        return next(filter(None, (part.flaw() for part in self.parts)), None)

    def remark(self) -> str:
        remarks = [(i, part.remark()) for i, part in enumerate(self.parts)]
        return " ".join(f"Factor {i}: {text}" for i, text in remarks if text)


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
        generator = _arguments.generator(rng)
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
