"""The gateway to a convex term, in the one array that the solver works on."""

import math
from typing import Any

import numpy as np

from irm.prox import Box, Custom, Hyperplane, Regularizer, Simplex
from irm.prox._sets import bounds_of
from manifolds._engine import Site
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, norm
from manifolds._numerics.layout import Layout, TupleLayout, require_parts

#: With so short a step, a proximal map is the projection on the domain of its function.
NO_STEP = 1e-300
#: The angle by which a basis is turned, the factor by which it is stretched, and the relative
#: change of the term that is more than rounding.
_TURN, _FAR, _NOTABLE = 0.3, 10, 1e-9
_INDICATOR = "For a set, return 0.0 inside it and math.inf outside"


class ConvexTerm:
    """A regularizer gets copies, in the form in which `fun` gets the point."""

    def __init__(self, regularizer: Any, layout: Layout) -> None:
        self.regularizer, self._layout = _fitted(regularizer, layout), layout
        self._is_ours = _is_ours(self.regularizer)

    def _shown(self, x: Array) -> Any:
        return x if self._is_ours else self._layout.export(x)

    def value(self, x: Array) -> float:
        output = self.regularizer.value(self._shown(x))
        output = checks.returned("the regularizer", output, _INDICATOR)
        value = checks.numeric("the regularizer's value", output)
        if value.size != 1 or value.dtype.kind == "c":
            raise ValueError(f"the regularizer's value must be one real number, got {value}")
        return float(value.item())

    def prox(self, v: Array, step: float) -> Array:
        z = checks.returned("prox", self.regularizer.prox(self._shown(v), step))
        return z if self._is_ours else self._layout.pack(z, "the value of prox")

    def admitted(self, x: Array) -> tuple[Array, float]:
        """`x` itself or else the nearest point at which the term is finite, and its value."""
        if math.isfinite(u := self.value(x)):
            return x, u
        if not math.isfinite(u := self.value(near := self.prox(x, NO_STEP))):
            raise ValueError(
                "the regularizer's value must be finite at the points that its prox gives"
            )
        return near, u

    def bounds(self) -> tuple[Array, Array] | None:
        """Those that differences of f must keep to, if the term is a set that has some."""
        regularizer = self.regularizer
        has_bounds = isinstance(regularizer, Box | Simplex | Hyperplane)
        return bounds_of(regularizer, self._layout.like) if has_bounds else None

    def depends_on_basis(self, site: Site) -> bool:
        """Whether the manifold takes points for the same that the term tells apart."""
        if (other := site.tangents.rebased(_TURN)) is None:
            return False
        # A longer multiple may show it where a set contains both points.
        for x, y in ((site.x, other), (_FAR * site.x, _FAR * other)):
            (near, u), (near_other, v) = self.admitted(x), self.admitted(y)
            if abs(u - v) > _NOTABLE * abs(u):
                return True
            if abs(norm(x - near) - norm(y - near_other)) > _NOTABLE * norm(x):
                return True
        return False


def _is_ours(regularizer: Regularizer) -> bool:
    """Those of this package take one array, and change nothing."""
    kind = type(regularizer)
    return kind.__module__.startswith("irm.prox.") and kind is not Custom


def _fitted(given: Any, layout: Layout) -> Regularizer:
    if isinstance(layout, TupleLayout) and isinstance(given, tuple | list):
        require_parts("regularizer", given, len(layout.parts))
        return _ByFactor(given, layout)
    if not isinstance(given, Regularizer):
        raise TypeError(
            "regularizer must be an instance of irm.prox.Regularizer, or on a product a tuple "
            f"with one or None for each factor, got {given!r}"
        )
    if layout.is_complex and isinstance(given, Box | Simplex | Hyperplane):
        raise TypeError(f"the points must be real for a {type(given).__name__}, got complex ones")
    if layout.is_complex and isinstance(layout, TupleLayout) and _is_ours(given):
        raise TypeError(
            "on a product with a complex factor, regularizer must be a tuple with one for each "
            f"factor, got one {type(given).__name__}"
        )
    return given


class _ByFactor(Regularizer):
    def __init__(self, regularizers: Any, layout: TupleLayout) -> None:
        pairs = zip(regularizers, layout.parts, strict=True)
        self._terms = [None if own is None else ConvexTerm(own, part) for own, part in pairs]
        self._parts = layout.parts

    def value(self, x: Any) -> float:
        triples = zip(self._terms, self._parts, x, strict=True)
        return float(np.sum([t.value(part.pack(own, "x")) for t, part, own in triples if t]))

    def prox(self, v: Any, step: float) -> Any:
        triples = zip(self._terms, self._parts, v, strict=True)
        return [
            part.unpack(t.prox(part.pack(own, "x"), step)) if t else own for t, part, own in triples
        ]
