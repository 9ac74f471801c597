"""Strictly convex quadratic programs, solved to rounding error.

PIQP's interior-point method finds the active set, and one linear system then gives the exact
solution, which the stopping test needs. Successive programs mostly share their active set, so
that system is tried first on the last one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from irm._constraints.form import DENSE_SIZE
from irm._constraints.hessians import ModelHessian
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, largest, norm
from manifolds._numerics.rows import Rows, RowSpace, dense

#: How often a guessed active set is corrected before the guess is given up.
_CORRECTIONS = 12


@dataclass(frozen=True)
class Polyhedron:
    """lower ≤ (A d, d) ≤ upper. The rows of A have a length of about 1, or are zero."""

    rows: Rows
    lower: Array
    upper: Array
    #: The relative error of the rows, below which they count as dependent.
    accuracy: float

    def image(self, d: Array) -> Array:
        return np.concatenate([self.rows @ d, d])


@dataclass(frozen=True)
class Solution:
    """Hd + g + (Aᵀ, I) multipliers = 0; a multiplier is positive at an upper limit."""

    d: Array
    multipliers: Array
    #: Whether it is exact, and not only within the interior-point method's tolerance.
    exact: bool


def solve_qp(
    hessian: ModelHessian, gradient: Array, polyhedron: Polyhedron, guess: Array | None = None
) -> Solution | None:
    """Minimize gᵀd + ½dᵀHd, given the multipliers of a similar program. None if infeasible."""
    lower, upper = polyhedron.lower, polyhedron.upper
    if guess is None or guess.size != lower.size:
        guess = np.zeros(lower.size)
    sides = np.where(np.isfinite(np.where(guess > 0, upper, lower)), np.sign(guess), 0.0)
    if solution := _polish(hessian, gradient, polyhedron, sides, np.zeros(lower.size)):
        return solution
    if np.all((lower == upper) | (np.isinf(lower) & np.isinf(upper))):
        return None
    clock.check()
    found = _interior_point(hessian, gradient, polyhedron)
    if found is None:
        return None
    rough, sides = found
    near = np.where((sides != 0) | (lower == upper), rough.multipliers, 0.0)
    return _polish(hessian, gradient, polyhedron, sides, near) or rough


def _polish(
    hessian: ModelHessian, gradient: Array, polyhedron: Polyhedron, sides: Array, near: Array
) -> Solution | None:
    """The solution, if a few exchanges turn `sides` (−1, 0 or +1 each) into its active set."""
    lower, upper, m = polyhedron.lower, polyhedron.upper, polyhedron.rows.shape[0]
    equal, seen = lower == upper, set()
    sides = np.where(equal, 1.0, sides)
    for _ in range(_CORRECTIONS):
        clock.check()
        seen.add(sides.tobytes())
        targets = np.where(sides > 0, upper, np.where(sides < 0, lower, 0.0))
        try:
            d, multipliers = _on_face(hessian, gradient, polyhedron, sides != 0, targets, near)
        except np.linalg.LinAlgError:
            return None
        image, length = polyhedron.image(d), norm(d) + EPS * norm(gradient) / hessian.scale
        misfit = np.where(sides != 0, image - targets, 0.0)
        if not largest(misfit) <= 100 * polyhedron.accuracy * length:
            # The equations contradict each other. Their misfit shows an inequality to let go.
            pull = sides * ~equal * np.concatenate([misfit[:m], -misfit[:m] @ polyhedron.rows])
            if not pull.min() < -1e-8 * largest(misfit):
                return None
            sides[pull.argmin()] = 0.0
            continue
        forces = np.abs(gradient) + abs(polyhedron.rows).T @ np.abs(multipliers[:m])
        negligible = 100 * EPS * np.concatenate([abs(polyhedron.rows) @ forces, forces])
        wrong = ~equal & (sides * multipliers < -negligible)
        excess = np.where(sides == 0, image - np.clip(image, lower, upper), 0.0)
        violated = np.abs(excess) > 1e-13 * length
        if not (wrong.any() or violated.any()):
            return Solution(d, np.where(equal | (sides * multipliers > 0), multipliers, 0.0), True)
        sides = np.where(violated, np.sign(excess), np.where(wrong, 0.0, sides))
        if sides.tobytes() in seen:
            break
    return None


def _on_face(
    hessian: ModelHessian,
    gradient: Array,
    polyhedron: Polyhedron,
    active: Array,
    targets: Array,
    near: Array,
) -> tuple[Array, Array]:
    """The minimizer with the `active` limits as equations, and the multipliers nearest `near`."""
    m, accuracy = polyhedron.rows.shape[0], polyhedron.accuracy
    held, free = np.flatnonzero(active[:m]), np.flatnonzero(~active[m:])
    rows, d = polyhedron.rows[held], targets[m:].copy()
    space = RowSpace(rows[:, free], accuracy, least=accuracy)
    d[free] = space.solve(targets[held] - rows @ d)
    d[free] += hessian.newton((gradient + hessian @ d)[free], free, space)
    force, multipliers = -(gradient + hessian @ d), np.zeros(active.size)
    multipliers[held] = near[held] + space.coefficients((force - rows.T @ near[held])[free])
    multipliers[m:] = np.where(active[m:], force - rows.T @ multipliers[held], 0.0)
    return d, multipliers


def _interior_point(
    hessian: ModelHessian, gradient: Array, polyhedron: Polyhedron
) -> tuple[Solution, Array] | None:
    """An approximate solution, and the side on which each limit seems to be active."""
    import piqp

    m, n = polyhedron.rows.shape
    # PIQP's tolerances are absolute: it gets a step and a cost of about 1.
    reach = largest(np.clip(0.0, polyhedron.lower, polyhedron.upper))
    length = max(reach, largest(gradient) / hessian.scale) or 1.0
    length = min(length, largest(np.stack([polyhedron.lower[m:], polyhedron.upper[m:]])) or length)
    cost = max(hessian.scale * length, largest(gradient))
    lower, upper = polyhedron.lower / length, polyhedron.upper / length
    lower, upper = np.where(lower < -1e12, -np.inf, lower), np.where(upper > 1e12, np.inf, upper)
    equal = np.flatnonzero(lower[:m] == upper[:m])
    ranged = np.flatnonzero((lower[:m] < upper[:m]) & (np.isfinite(lower) | np.isfinite(upper))[:m])

    p, v = hessian.lifted()
    k = v.shape[1]
    rows = sparse.hstack([sparse.csr_array(polyhedron.rows), sparse.csr_array((m, k))], "csr")
    equalities = sparse.vstack([rows[equal], sparse.hstack([v.T, -sparse.eye_array(k)], "csr")])
    crowded = rows.nnz > 0.05 * n * n
    solver: Any = piqp.DenseSolver() if n <= DENSE_SIZE or crowded else piqp.SparseSolver()

    def stored(a: Any) -> Any:
        is_dense = isinstance(solver, piqp.DenseSolver)
        return np.asfortranarray(dense(a)) if is_dense else sparse.csc_matrix(a)

    settings = solver.settings
    settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_rel = 1e-11
    settings.eps_duality_gap_abs, settings.max_iter = 1e-13, 60
    solver.setup(
        stored(p * (length / cost)),
        np.pad(gradient / cost, (0, k)),
        stored(equalities),
        np.pad(lower[equal], (0, k)),
        stored(rows[ranged]),
        lower[ranged],
        upper[ranged],
        np.pad(lower[m:], (0, k), constant_values=-np.inf),
        np.pad(upper[m:], (0, k), constant_values=np.inf),
    )
    solver.solve()
    result, multipliers = solver.result, np.zeros(m + n)
    d = np.array(result.x[:n])
    multipliers[equal] = result.y[: equal.size]
    multipliers[ranged] = result.z_u - result.z_l
    multipliers[m:] = (result.z_bu - result.z_bl)[:n]
    image = polyhedron.image(d)
    # Its status is not decisive: without an interior it can run out of iterations at the answer.
    if not largest(image - np.clip(image, lower, upper)) <= 1e-7 * max(largest(d), 1.0):
        return None
    if not np.isfinite(multipliers).all():
        return None
    slacks = np.where(multipliers > 0, upper - image, image - lower)
    sides = np.where(np.abs(multipliers) > slacks, np.sign(multipliers), 0.0)
    return Solution(length * d, cost * multipliers, False), sides
