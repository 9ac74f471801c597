"""Several manifolds side by side."""

from collections.abc import Sequence
from typing import Any

from manifolds._base import BuiltIn, Manifold
from manifolds._numerics import checks
from manifolds._numerics.layout import Layout, TupleLayout, require_parts
from manifolds._product.site import ProductSite
from manifolds._site import PolyhedralSite, Site


class Product(BuiltIn):
    """Tuples with one point of each factor; h is the norm of the factors' infeasibilities.

    Points and gradients may be given as tuples or lists, and come back as tuples. Five or more
    equal built-in factors are handled as one stack, wherever they stand.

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
