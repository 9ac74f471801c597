"""Numerical tests of the three methods of a manifold."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from manifolds._base import Manifold
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, dot, gaussian, norm
from manifolds._report import Report
from manifolds._restoration import Restoration
from manifolds._site import PolyhedralSite, Site

_FEASIBLE = 1e-8


def check_manifold(
    manifold: Manifold, x: Any = None, *, quotient: bool = False, rng: Any = 0
) -> Report:
    """Test that `restore`, `project` and `infeasibility` are sound and describe the same set.

    Parameters
    ----------
    manifold : Manifold
    x : array_like, optional
        A point on or near the manifold. It is needed if the manifold has no ``shape``.
    quotient : bool, default False
        Whether `project` leaves out some feasible directions on purpose, as for subspaces given
        by a basis. Otherwise that is a mistake, which would end a run at a false solution.
    rng : int or numpy.random.Generator, default 0
        The source of the test points and directions.

    Returns
    -------
    Report

    Examples
    --------
    >>> from manifolds import Sphere
    >>> class Careless(Sphere):
    ...     def project(self, y, v):
    ...         return v
    >>> check_manifold(Careless(3))  # doctest: +ELLIPSIS
    Careless(3):
    - project does not give tangent vectors: ...
    """
    if not isinstance(manifold, Manifold):
        raise TypeError(f"manifold must be an instance of manifolds.Manifold, got {manifold!r}")
    generator = checks.generator(rng)
    if x is None and manifold._declared_layout() is None:
        x = manifold.random_point(generator)
    start = None if x is None else manifold._locate(x, "x")
    problems: list[str] = []
    try:
        start = start or manifold._locate(manifold.random_point(generator), "the value of restore")
        problems.extend(_problems(start.embedded(), quotient, generator))
    except (ValueError, TypeError) as error:
        problems.append(f"a method fails: {error}")
    described = type(manifold).__repr__ is not object.__repr__
    return Report(repr(manifold) if described else type(manifold).__name__, tuple(problems))


def _restored(site: Site) -> Site:
    return Restoration(_FEASIBLE).reduce(site, patience=100)[0]


def _problems(start: Site, quotient: bool, rng: np.random.Generator) -> Iterator[str]:
    y = _restored(start)
    if flaw := y.flaw():
        yield f"jac is wrong: {flaw}"
        return
    if not y.violation() <= _FEASIBLE:
        yield (
            "repeating restore does not bring infeasibility to zero: it goes from "
            f"{start.violation():.3g} to {y.violation():.3g}, so one of the two is wrong"
        )
        return
    size = norm(y.x) or 1.0
    if not (moved := norm(y.at(y.x).restore().x - y.x)) <= 1e-6 * size:
        yield f"restore moves a feasible point by {moved:.3g}: it or infeasibility is wrong"
        return
    u, v = gaussian(rng, y.x), gaussian(rng, y.x)
    u, v = u / norm(u), v / norm(v)
    yield from _projection_problems(y, u, v)
    if not isinstance(y, PolyhedralSite):  # there the restoration has a kink
        yield from _tangency_problems(y, size * v, quotient or y.tangents.quotient)


def _projection_problems(y: Site, u: Array, v: Array) -> Iterator[str]:
    project = y.tangents.project
    pu, pv = project(u), project(v)
    errors = {
        "is not linear in v": norm(project(2 * u - 3 * v) - 2 * pu + 3 * pv),
        "is not idempotent, as projecting again changes the result": norm(project(pv) - pv),
        "is not orthogonal, as <u, Pv> differs from <Pu, v>": abs(dot(u, pv) - dot(pu, v)),
    }
    for mistake, error in errors.items():
        if not error <= 1e-7:
            yield f"project {mistake} (by {error:.3g} for unit vectors)"


def _tangency_problems(y: Site, v: Array, quotient: bool) -> Iterator[str]:
    """Each error is of first order if it is real, so it persists as the step shrinks."""
    leaves, misses, amplifies, blind, worsens = [], [], [], [], []
    for t in (1e-4, 1e-6):
        step = t * norm(v)
        along, off = y.at(y.x + t * y.tangents.project(v)), y.at(y.x + t * v)
        leaves.append(norm(_restored(along).x - along.x) / step)
        chord = _restored(off).x - y.x
        misses.append(norm(chord - y.tangents.project(chord)) / step)
        amplifies.append(norm(chord) / step)
        back = off.restore()
        for side in (off, y.at(y.x - t * v)):
            blind.append(side.violation() == 0 and norm(side.restore().x - side.x) > 1e-3 * step)
        worsens.append(off.violation() > 1e-13 and not back.violation() < off.violation())

    def persists(errors: list[float]) -> bool:
        return not errors[1] <= max(0.3 * errors[0], 1e-6)

    if any(blind):
        yield "infeasibility is zero at a point that restore moves: it misses part of the equations"
    elif all(worsens):
        yield "restore does not lower infeasibility near the manifold"
    elif amplifies[1] > 1e3:
        yield "restore takes a point near the manifold to a distant part of it"
    elif persists(leaves):
        yield (
            "project does not give tangent vectors: a step along one leaves the manifold to first "
            f"order, by {leaves[1]:.3g} of its length"
        )
    elif persists(misses) and not quotient:
        yield (
            f"project removes feasible directions, {misses[1]:.3g} of a step along the manifold. "
            "If the objective cannot change along them, pass quotient=True"
        )
