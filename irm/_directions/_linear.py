"""The step on a tangent set with inequalities."""

from irm._directions._base import Direction
from irm._iterate import Iterate, Secant
from irm._polyhedron import linear_step
from manifolds._arrays import Array, dot, largest, norm
from manifolds._base import PolyhedralSite


class LinearProgram(Direction):
    """The step of section 4.1: a linear program on the tangent set, within a trust region."""

    name = "linear program"
    saved = ("_radius",)

    def __init__(self, radius: float = 0.1) -> None:
        self._radius = radius

    def propose(self, y: Iterate) -> Array | None:
        assert isinstance(y.site, PolyhedralSite)
        d = linear_step(y.site, y.tangent, self._radius)
        # The simplex method moves to a corner of the box along rotations and loose points, which
        # spoils quadratic convergence. Near a solution the projection solves the same program,
        # and is its shortest solution.
        shortest = y.residual / -norm(y.tangent)
        if d is not None and dot(y.tangent, shortest) <= 0.99 * dot(y.tangent, d) < 0:
            return shortest if norm(shortest) < norm(d) else d
        return d

    def observe(self, secant: Secant) -> None:
        if secant.t == 0:
            return
        agreement = (secant.new.f - secant.old.f) / (secant.t * secant.slope)
        if agreement < 0.25:
            self._radius *= 0.25 * secant.t
        elif agreement > 0.75 and largest(secant.s) > 0.9 * self._radius:
            self._radius = min(2 * self._radius, 0.5)
        self._radius = max(self._radius, 1e-13)

    def forget(self) -> None:
        self._radius = max(0.25 * self._radius, 1e-13)
