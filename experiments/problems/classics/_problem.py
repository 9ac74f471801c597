"""What a solver is given of a classic problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import manifolds


@dataclass
class Classic:
    name: str
    manifold: manifolds.Manifold
    x0: Any
    cost: Callable
    gradient: Callable
    hessian: Callable | None

    def residual(self, x):
        tangent = self.manifold.project(x, self.gradient(x))
        parts = tangent if isinstance(tangent, tuple) else [tangent]
        return float(np.linalg.norm([np.linalg.norm(part) for part in parts]))


def quadratic(name, manifold, x0, apply):
    """⟨x, apply(x)⟩ for a symmetric linear map."""
    return Classic(
        name,
        manifold,
        x0,
        lambda x: np.vdot(x, apply(x)).real,
        lambda x: 2 * apply(x),
        lambda x, v: 2 * apply(v),
    )
