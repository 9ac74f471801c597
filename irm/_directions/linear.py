"""The step on a tangent set with inequalities."""

from irm._constraints.polyhedral import PolyhedralIterate, linear_step
from irm._directions.base import Direction
from irm._io.keys import keys
from irm._model.iterate import Iterate, Secant
from manifolds._numerics.arrays import Array, dot, largest, norm


class LinearProgram(Direction[PolyhedralIterate]):
    """The step of section 4.1: a linear program on the tangent set, within a trust region."""

    name = "linear program"
    saved = keys("_radius")

    def __init__(self, radius: float = 0.1) -> None:
        self._radius = radius

    def propose(self, y: PolyhedralIterate) -> Array | None:
        d = linear_step(y.site.tangents, y.tangent, self._radius)
        # The simplex method moves to a corner of the box along rotations and loose points, which
        # spoils quadratic convergence. Near a solution the projection solves the same program,
        # and is its shortest solution.
        shortest = y.residual / -norm(y.tangent)
        if d is not None and dot(y.tangent, shortest) <= 0.99 * dot(y.tangent, d) < 0:
            return shortest if norm(shortest) < norm(d) else d
        return d

    def observe(self, secant: Secant[Iterate]) -> None:
        if secant.is_probe:
            return
        agreement = (secant.new.f - secant.old.f) / (secant.t * secant.slope)
        if agreement < 0.25:
            self._radius *= 0.25 * secant.t
        elif agreement > 0.75 and largest(secant.s) > 0.9 * self._radius:
            self._radius = min(2 * self._radius, 0.5)
        self._radius = max(self._radius, 1e-13)

    def forget(self) -> None:
        self._radius = max(0.25 * self._radius, 1e-13)
