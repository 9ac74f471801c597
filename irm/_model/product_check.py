"""Proof that a Hessian product is not that of the gradient."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from irm._model.hessian import Hessian, Means

#: An error counts if it is so many times what rounding leaves in a difference, and so many times
#: the disagreement of two differences.
_OF_ROUNDING, _OF_SCATTER = 100, 5
#: A product with a smaller relative error serves a run as well as a right one.
_TOLERATED = 0.01
#: How much longer the second difference is.
_LONGER = 10
#: A product this small has lost digits to underflow.
_TINY = 1e-250


def product_error(
    hessian_of: Callable[[Means], Hessian[Any]],
    means: Means,
    blur: float,
    tolerated: float = _TOLERATED,
) -> float:
    """The relative error of an exact product with a random vector; zero if none is proved.

    A right product costs one gradient, whose error is `blur`. The proof is a difference that is
    the same to both sides and at two lengths, which neither noise nor a kink can produce.
    """
    exact, plain = hessian_of(means), means._replace(exact=None)
    if (v := exact.random(np.random.default_rng(1815))) is None:
        return 0.0
    y, length, rough = exact.y, exact.metric.norm, hessian_of(plain)
    claimed, measured = exact(v), rough(v)
    if not math.isfinite(length(claimed)):
        return math.inf if math.isfinite(length(measured)) else 0.0
    error, size = length(claimed - measured), max(length(claimed), length(measured))
    noise = _OF_ROUNDING * rough.accuracy * y.gradient_norm + blur / rough.accuracy
    noise = noise / y.length_along(v) + _TINY
    if not y.site.metric.is_euclidean:  # a transport gives the Hessian only where the gradient is 0
        noise += _OF_SCATTER * y.size
    if not error > tolerated * size + noise:
        return 0.0
    scatter = length(measured + hessian_of(plain._replace(reach=_LONGER))(-v))
    return error / size if error > _OF_SCATTER * scatter else 0.0


def are_noisy(hessian_of: Callable[[Means], Hessian[Any]], means: Means) -> bool:
    """Whether products by differences depend on their length, as under noise or at a kink."""
    short, long = hessian_of(means), hessian_of(means._replace(reach=_LONGER))
    if (v := short.random(np.random.default_rng(1815))) is None:
        return False
    length, image = short.metric.norm, long(v)
    return not length(short(v) - image) <= _OF_ROUNDING * _LONGER * short.accuracy * length(image)
