"""This package's own counterparts of pymanopt's manifolds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from manifolds._base import Manifold
from manifolds._circle import ComplexCircle
from manifolds._definite import HermitianPositiveDefinite, SymmetricPositiveDefinite
from manifolds._euclidean import Euclidean
from manifolds._fixed_rank import FixedRankEmbedded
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


def native_twin(manifold: Any) -> Manifold | None:
    """The same set with the same metric as a manifold of this package, if there is one."""
    kind = kind_of(manifold)
    if kind == "Product":
        factors = [twin for factor in manifold.manifolds if (twin := native_twin(factor))]
        return Product(factors) if len(factors) == len(manifold.manifolds) else None
    if kind == "FixedRankEmbedded":
        return FixedRankEmbedded(manifold._m, manifold._n, manifold._k)
    if kind not in _TWINS:
        return None
    return _TWINS[kind](np.shape(random_point(manifold, np.random.default_rng(0))))


def _definite(kind: Callable[..., Manifold]) -> Callable[[tuple[int, ...]], Manifold]:
    return lambda shape: kind(shape[-1], k=math.prod(shape[:-2]))


def _frames(kind: Callable[..., Manifold]) -> Callable[[tuple[int, ...]], Manifold]:
    return lambda shape: kind(*shape[-2:], k=math.prod(shape[:-2]))


_TWINS: dict[str, Callable[[tuple[int, ...]], Manifold]] = {
    "Euclidean": Euclidean,
    "Sphere": Sphere,
    "Oblique": lambda shape: Oblique(*shape),
    "ComplexCircle": lambda shape: ComplexCircle(*shape),
    "SymmetricPositiveDefinite": _definite(SymmetricPositiveDefinite),
    "HermitianPositiveDefinite": _definite(HermitianPositiveDefinite),
    "Stiefel": _frames(Stiefel),
    "Grassmann": _frames(Grassmann),
    "ComplexGrassmann": _frames(ComplexGrassmann),
    "UnitaryGroup": _frames(ComplexStiefel),
    "SpecialOrthogonalGroup": _frames(lambda n, _, k: SpecialOrthogonalGroup(n, k=k)),
}
