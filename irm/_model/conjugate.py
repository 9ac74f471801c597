"""Conjugate gradients on a Hessian, which both Newton's step and the stopping test run."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from manifolds._engine import Metric
from manifolds._kernels.conjugate import descend, turn
from manifolds._numerics.arrays import Array

#: The iteration ends once ⟨r, Mr⟩ has fallen by this factor, long before anything underflows.
_EXHAUSTED = 1e-120


class Conjugate(NamedTuple):
    """One iteration. The next overwrites `p` and `r`."""

    #: The direction, its product with the Hessian, and the inner product of the two.
    p: Array
    hp: Array
    php: float
    #: The step along p, the residual after it, and the share of p in the next direction.
    alpha: float
    r: Array
    beta: float
    #: ⟨r, Mr⟩ before the step.
    rz: float
    #: Whether the Krylov space is exhausted, or the curvature is not positive.
    is_last: bool


def conjugate_directions(
    hessian: Callable[[Array], Array],
    metric: Metric,
    b: Array,
    precondition: Callable[[Array], Array] | None,
) -> Iterator[Conjugate]:
    """The iterations for H d = b, of which the caller keeps the sum d = Σ αp.

    They end after the first direction without positive curvature, whose α and β are zero.
    """
    inner, r = metric.inner, b.copy()
    z = precondition(r) if precondition else r
    p, rz = z.copy(), inner(r, z)
    floor = max(_EXHAUSTED * rz, 0.0)
    while rz > floor:
        hp = hessian(p)
        if not math.isfinite(php := inner(p, hp)):
            return
        if not (php > 0 and math.isfinite(alpha := rz / php)):
            yield Conjugate(p, hp, php, 0.0, r, 0.0, rz, True)
            return
        descend(r, hp, alpha)
        z = precondition(r) if precondition else r
        following = inner(r, z)
        yield Conjugate(p, hp, php, alpha, r, following / rz, rz, following <= floor)
        turn(p, z, following / rz)
        rz = following
