"""Which way a run takes its constraints and bounds. docs/algorithms.md has this as a table."""

import enum
import math

import numpy as np

from irm._constraints.form import DENSE_SIZE, Constraints
from irm._constraints.restoration import ConstrainedSite
from irm._model.differences import Stencil
from irm._model.objective import Objective
from irm._options import Options
from manifolds import Euclidean
from manifolds._engine import Foreign, Restoration, Site
from manifolds._numerics.arrays import EPS, dot, gaussian, norm
from manifolds._numerics.clock import Watch
from manifolds._numerics.rows import count_entries

#: Up to so many constraints are few. Each costs a projection and a vector of memory at every point.
_FEW = 100
#: Quadratic programs take seconds for a run once their equations have more entries.
_MANY_ENTRIES = 10_000
#: A manifold that does not know its equations is probed for them up to so many unknowns.
_PROBED = 1000
#: With up to so many entries for each unknown, a single program is still cheap at any size.
_THIN = 3
#: The step that tests the curvature of f, beside each entry, and the size that a zero counts as.
_NUDGE, _LEAST = 0.05, 1e-5
#: The share of the curvature that may be uneven.
_EVEN = 1e-3


class Way(enum.Enum):
    PROGRAMS = enum.auto()
    SPAN = enum.auto()
    BOX = enum.auto()
    MULTIPLIERS = enum.auto()


def choose_way(objective: Objective, site: Site, form: Constraints, options: Options) -> Way:
    is_asked = options.direction is not None or options.preconditioner is not None
    if options.method != Options.method:
        return Way.PROGRAMS
    # A small problem without a manifold can afford a full matrix, which saves calls of f.
    is_plain = site.manifold is None or type(site.manifold) is Euclidean
    is_small = is_plain and site.layout.size <= DENSE_SIZE and not is_asked
    if form.box is None:
        is_few = form.lower.size <= _FEW and not is_small
        return Way.SPAN if is_few or is_asked or not is_embedded(site.embedded()) else Way.PROGRAMS
    if is_plain and not form.lower.size:
        return Way.PROGRAMS if is_small else Way.BOX
    if options.feasible or site.layout.size <= DENSE_SIZE or not _can_split(site, form, is_plain):
        return Way.PROGRAMS

    site, size = site.embedded(), site.layout.size
    entries = (
        count_entries(form.jacobian(site.x, form.value(site.x))) if is_plain else _normals(site)
    )
    # Orthogonal columns of one sign have no regular point, on which the programs rely.
    is_signed = 2 * np.count_nonzero((form.box[0] >= 0) | (form.box[1] <= 0)) > size
    if is_signed and not is_plain and entries > size:
        return Way.MULTIPLIERS
    if entries <= _MANY_ENTRIES:
        return Way.PROGRAMS
    may_look = entries <= _THIN * size and not is_asked
    is_easy = may_look and _is_one_program(objective, site, form, options)
    return Way.PROGRAMS if is_easy else Way.MULTIPLIERS


def is_embedded(site: Site) -> bool:
    """Whether steps are added to the point, as a program in all unknowns needs."""
    return site.forms.vectors.size == site.layout.size and not isinstance(site.manifold, Foreign)


def _can_split(site: Site, form: Constraints, is_plain: bool) -> bool:
    """Whether all but the bounds is a manifold. A constraint may not be called outside them."""
    if is_plain:
        return not (form.nonlinear.any() or form.inequalities.any())
    if form.lower.size or site.forms.is_factored or not is_embedded(site := site.embedded()):
        return False
    return not site.tangents.quotient


def _normals(site: Site) -> float:
    """The entries of the manifold's equations, at a point where none is zero by chance."""
    near = site.at(site.x + _LEAST * gaussian(np.random.default_rng(1815), site.x))
    if (count := near.tangents.count_entries()) is not None:
        return count
    if site.layout.size > _PROBED:
        return math.inf
    return count_entries(near.restore().tangents.normal_rows())


def _is_one_program(objective: Objective, site: Site, form: Constraints, options: Options) -> bool:
    """Whether f is linear or a plain squared distance, for which the programs need few steps.

    It compares the gradient at two feasible points.
    """
    if objective.gateway.is_by_differences:
        return False
    cut, rng = ConstrainedSite(site, form, Restoration(options.ctol)), np.random.default_rng(1815)
    with Watch(options.deadline):
        points = [cut.at(cut.x)]
        for size in (0.0, _NUDGE):
            last = points[-1]
            trial = last.shifted(size * gaussian(rng, last.x) * (np.abs(last.x) + _LEAST))
            trial = trial.marked(inherited=trial.linearization)  # to spare it a start's search
            if trial.inherited is None or (point := trial.restore()).infeasibility > 0:
                return False
            points.append(point)
        before, after = (objective.gradient_of(point, Stencil(form.box)) for point in points[1:])
        s, change = points[2].x - points[1].x, after - before
        uneven = norm(change - s * (dot(s, change) / (dot(s, s) or math.inf)))
        return uneven <= _EVEN * norm(change) + 100 * EPS * norm(before)
    return False
