"""Newton's step from a factorization of the whole Hessian, as in section 4 of Dai's paper."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from irm._directions.base import Direction
from irm._io.keys import keys
from irm._model.full_hessian import checked_hessian, hessian_by_differences
from irm._model.iterate import Iterate, Secant
from irm._model.problem import Problem
from manifolds._autodiff import differences
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, flatten, largest, unflatten
from manifolds._numerics.matrices import definite_lu
from manifolds._numerics.rows import dense, is_finite


class NewtonStep(Direction[Iterate]):
    name = "newton"
    saved = keys()

    def __init__(
        self, problem: Problem[Iterate], hess: Callable[[Any], Any] | None, printed: bool
    ) -> None:
        self._problem, self._hess, self._printed = problem, hess, printed
        self.within_reach = False

    def propose(self, y: Iterate) -> Array | None:
        g, hessian = flatten(y.gradient), self._hessian(y)
        if self._printed:
            return unflatten(_safeguarded(dense(hessian), g), y.gradient)
        d, is_convex = _descending(hessian, g) if is_finite(hessian) else (None, False)
        # Only a convex model says how long the step should be.
        self.within_reach = not is_convex or largest(d) > 1e3 * y.x_scale  # type: ignore[arg-type]
        return None if d is None else unflatten(d, y.gradient)

    def _hessian(self, y: Iterate) -> Any:
        site, problem = y.site, self._problem
        if self._hess is not None:
            return checked_hessian(self._hess(site.layout.export(site.x)), site.layout.size)
        steps = differences.steps(flatten(site.x), problem.gateway.gradient_error)
        if self._printed:
            steps[:] = min(1e-3, max(1e-3 * y.size, 1e-6))  # (67)
        return hessian_by_differences(lambda x: problem.gradient_of(site.at(x)), site.x, steps)

    def observe(self, secant: Secant[Iterate]) -> None:
        """Nothing is carried from one point to the next."""

    def forget(self) -> None:
        """Nothing is carried from one point to the next."""


def _safeguarded(hessian: Array, g: Array) -> Array:
    """(65) with the paper's safeguards, whose constants depend on the units of f and x."""
    try:
        d = np.linalg.solve(hessian, -g)
    except np.linalg.LinAlgError:
        return -g
    if not (abs(g @ d) >= 1e-5 * (g @ g) and d @ d <= 1e10 * (g @ g)):
        return -g
    return -d if g @ d > 0 else d


def _descending(hessian: Any, g: Array) -> tuple[Array | None, bool]:
    """Newton's step on a positive definite matrix, and whether that is the Hessian itself.

    The paper turns round the whole of an ascending step, and so is drawn to saddle points. Here
    each direction of negative curvature is turned round by itself.
    """
    diagonal = np.abs(hessian.diagonal())
    if not (peak := float(abs(hessian).max())):
        return None, False
    scales = 1 / np.sqrt(np.maximum(diagonal, EPS * peak))
    if sparse.issparse(hessian):
        scaled = sparse.diags_array(scales) @ hessian @ sparse.diags_array(scales)
        unit = sparse.eye_array(g.size)
        for shift in (0.0, *np.geomspace(1e-4, 1e16, 43)):
            clock.check()
            if lu := definite_lu(scaled + shift * unit):
                if shift:  # the least shift that will do may leave the matrix nearly singular
                    lu = definite_lu(scaled + 2 * shift * unit) or lu
                return scales * lu.solve(-scales * g), shift == 0
        return None, False
    scaled = scales[:, None] * hessian * scales
    try:
        np.linalg.cholesky(scaled)
        return scales * np.linalg.solve(scaled, -scales * g), True
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(hessian)
    return vectors @ (-g @ vectors / np.maximum(np.abs(values), 1e-12 * largest(values))), False
