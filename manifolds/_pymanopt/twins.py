"""This package's own counterparts of pymanopt's manifolds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from manifolds._base import Manifold
from manifolds._euclidean import Euclidean
from manifolds._product import Product
from manifolds._pymanopt.operations import kind_of, random_point
from manifolds._sphere import Oblique, Sphere
from manifolds._stiefel import (
    ComplexGrassmann,
    ComplexStiefel,
    Grassmann,
    SpecialOrthogonalGroup,
    Stiefel,
)


def native_twin(manifold: Any) -> Manifold:
    """The same set as a manifold of this package, which constraints need."""
    kind = kind_of(manifold)
    if kind == "Product":
        return Product([native_twin(factor) for factor in manifold.manifolds])
    shape = np.shape(random_point(manifold, np.random.default_rng(0))) if kind in _TWINS else None
    if shape is None:
        raise ValueError(
            f"constraints and bounds cannot be combined with pymanopt's {manifold}; describe it "
            "by its equation with manifolds.Implicit"
        )
    return _TWINS[kind](shape)


def _frames(kind: Callable[..., Manifold]) -> Callable[[tuple[int, ...]], Manifold]:
    return lambda shape: kind(*shape[-2:], k=math.prod(shape[:-2]))


_TWINS: dict[str, Callable[[tuple[int, ...]], Manifold]] = {
    "Euclidean": Euclidean,
    "Sphere": Sphere,
    "Oblique": lambda shape: Oblique(*shape),
    "Stiefel": _frames(Stiefel),
    "Grassmann": _frames(Grassmann),
    "ComplexGrassmann": _frames(ComplexGrassmann),
    "UnitaryGroup": _frames(ComplexStiefel),
    "SpecialOrthogonalGroup": _frames(lambda n, _, k: SpecialOrthogonalGroup(n, k=k)),
}
