"""A manifold with corners: its measure of stationarity, and its linear program."""

import contextlib
import math
from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy

from irm._constraints.face import within_limits
from irm._constraints.form import stack
from irm._constraints.qp import Polyhedron
from irm._model.hessian import Freedom, Means
from irm._model.iterate import Iterate
from irm._model.measure import At, Measure
from manifolds._engine import PolyhedralSite, TangentPolyhedron
from manifolds._numerics import checks, clock
from manifolds._numerics.arrays import Array, largest, norm
from manifolds._numerics.rows import reciprocal, row_norms, scaled

#: Nonnegative least squares with up to so many entries take hundredths of a second at most.
_QUICK_SIZE = 100_000
#: The most entries that one round adds to their dense matrix.
_LARGE_SIZE = 10_000_000
#: Enough iterations to outweigh the copying of the matrix when their speed is measured.
_FIRST_ITERATIONS = 40
#: The status of `linprog` for a limit. The only one that it is given is the time.
_AT_A_LIMIT = 1
#: An inequality that a step of this length can reach counts as active.
_TOUCHING = 1e-6
#: Contacts count as dependent to within this, since a solution has them only so accurately.
_DEPENDENT = 1e-7


@dataclass(eq=False)
class PolyhedralIterate(Iterate):
    site: PolyhedralSite


class PolyhedralResidual(Measure[PolyhedralIterate]):
    def complete(self, y: Iterate, seen: At[PolyhedralSite]) -> PolyhedralIterate | None:
        found = y.measured(PolyhedralIterate, project_on_tangent_set(seen.site.tangents, y.tangent))
        return found if math.isfinite(found.size) else None

    def freedom(self, y: PolyhedralIterate, means: Means) -> Freedom:
        tangents, size = y.site.tangents, y.site.x.size
        (contacts, slacks), equations = tangents.inequalities(_TOUCHING), tangents.equations()
        multipliers = np.zeros(contacts.shape[0])
        if contacts.shape[0]:
            with contextlib.suppress(RuntimeError):
                multipliers = _nnls_in_time(contacts.T.toarray(), -y.tangent)
        rows, free = stack([contacts, equations], size), np.full(size, np.inf)
        lengths, zeros = row_norms(rows), np.zeros(equations.shape[0])
        weights = reciprocal(lengths)
        lower = np.concatenate([np.full(multipliers.size, -np.inf), zeros, -free])
        upper = np.concatenate([weights * np.append(slacks, zeros), free])
        limits = Polyhedron(scaled(rows, weights), lower, upper, _DEPENDENT)

        def drift(d: Array) -> Array:
            end = cast(PolyhedralSite, y.site.move(d).restore())
            change = slacks - end.tangents.inequalities(_TOUCHING, tangents)[1]
            return np.asarray(weights * np.pad(change, (0, zeros.size)))

        def field(near: PolyhedralSite, gradient: Array) -> Array:
            normals = near.tangents.inequalities(_TOUCHING, tangents)[0]
            return near.tangents.project(gradient + normals.T @ multipliers)

        forces = np.pad(lengths * np.append(multipliers, zeros), (0, size))
        return within_limits(y, means, limits, forces, y.gradient, drift, field)


def project_on_tangent_set(tangents: TangentPolyhedron, gradient: Array) -> Array:
    """The AGP residual −‖g‖ P(−g / ‖g‖) of the tangent gradient g.

    Projecting a step of unit length makes the residual proportional to f.
    """
    scale = norm(gradient)
    if scale == 0:
        return gradient
    v = -gradient / scale
    d = _project(v, *tangents.inequalities(_TOUCHING))
    # More rows only shorten the projection, so its length bounds which others can matter.
    rows, slacks = tangents.inequalities(max(norm(d), _TOUCHING))
    working = np.zeros(slacks.size, bool)
    for _ in range(slacks.size):
        excess = np.where(working, 0.0, rows @ d - slacks)
        if not excess.max() > 1e-15:
            break
        violated = np.flatnonzero(excess > 0)
        if violated.size * v.size > _LARGE_SIZE:  # the worst ones often rule out the others
            violated = violated[np.argsort(-excess[violated])[: max(_LARGE_SIZE // v.size, 1)]]
        working[violated] = True
        working |= slacks < 1e-5
        d = _project(v, rows[working], slacks[working])
    return -scale * d


def _project(v: Array, rows: Array, slacks: Array) -> Array:
    """The point of {d : A d ≤ b} nearest to v, by Lawson and Hanson's least-distance program.

    Its nonnegative least squares do not mind that packings have more contacts than unknowns.
    """
    if slacks.size == 0:
        return v
    checks.fits_in_memory(f"projecting on {slacks.size} inequalities", 3 * slacks.size * v.size)
    matrix = np.vstack([-rows.T.toarray(), rows @ v - slacks])  # type: ignore[attr-defined]
    target = np.zeros(v.size + 1)
    target[-1] = 1.0
    try:
        weights = _nnls_in_time(matrix, target)
    except RuntimeError:
        return v  # an upper bound, so no false success follows
    misfit = matrix @ weights - target
    d: Array = v - misfit[:-1] / misfit[-1]
    return d


def _nnls_in_time(matrix: Array, target: Array) -> Array:
    """SciPy's solver takes no time limit, so it gets the iterations that fit in the time left.

    Each failed attempt tells their speed, and the first is short. The answer is that of one
    uninterrupted call.
    """
    most = 30 * max(matrix.shape)
    is_timed = matrix.size > _QUICK_SIZE and clock.left() < math.inf
    iterations = _FIRST_ITERATIONS if is_timed else most
    while True:
        clock.check()
        began = clock.now()
        try:
            weights: Array = scipy.optimize.nnls(matrix, target, maxiter=iterations)[0]
        except RuntimeError:
            if iterations >= most:
                raise
        else:
            return weights
        spent = clock.now() - began
        if clock.left() <= spent:
            clock.give_up()
        fitting = iterations * clock.left() / spent if spent else math.inf
        iterations = math.ceil(min(fitting, most))


def linear_step(tangents: TangentPolyhedron, gradient: Array, radius: float) -> Array | None:
    """The step of the tangent set that lowers the linear model most within a box."""
    rows, slacks = tangents.inequalities(radius)
    equalities = tangents.equations()
    # In units of the radius, HiGHS's absolute tolerances shrink with the steps.
    solution = scipy.optimize.linprog(
        gradient / largest(gradient),
        A_ub=rows,
        b_ub=slacks / radius,
        A_eq=equalities,
        b_eq=np.zeros(equalities.shape[0]),
        bounds=(-1, 1),
        method="highs-ds",
        options={"presolve": False, "time_limit": clock.left()},
    )
    if solution.status == _AT_A_LIMIT and clock.left() < math.inf:
        clock.give_up()
    return radius * solution.x if solution.status == 0 else None
