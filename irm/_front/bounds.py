"""Bounds at sizes where a quadratic program in all unknowns is too slow."""

from functools import partial
from typing import Any

import numpy as np

from irm._constraints.affine import Affine, AffineSite
from irm._constraints.box import Bounded, BoxResidual, BoxSite, WithBounds
from irm._constraints.form import Constraints
from irm._front.solve import solve_freely
from irm._front.split import solve_split
from irm._front.start import Start
from irm._model.differences import Stencil
from irm._model.iterate import Iterate
from irm._model.objective import Objective
from irm._nonsmooth.augmented import AtAdmitted, Augmented, AugmentedIterate
from irm._nonsmooth.term import ConvexTerm
from irm._options import Options
from irm._result import Outcome, Result
from irm.prox import Box
from manifolds._engine import Site
from manifolds._numerics.arrays import Array, flatten, unflatten


def _sides(form: Constraints, site: Site) -> tuple[Array, Array]:
    assert form.box is not None
    return unflatten(form.box[0], site.x), unflatten(form.box[1], site.x)


def solve_in_box(
    objective: Objective, form: Constraints, start: Start, options: Options
) -> Outcome[Result, Iterate | None]:
    box = Bounded(*_sides(form, start.site))
    site = BoxSite(box, start.site.layout, box.clip(start.site.x.copy()))
    start, stencil = start._replace(site=site), Stencil(form.box)
    return solve_freely(objective, BoxResidual(box), start, options, WithBounds(), stencil)


def solve_by_multipliers(
    objective: Objective, form: Constraints, start: Start, options: Options
) -> Outcome[Result, Iterate | None]:
    site, box = start.site, Box(*_sides(form, start.site))
    if form.lower.size:
        affine = Affine(form.jacobian(site.x, form.value(site.x)), form.lower)
        start = start._replace(site=AffineSite(affine, site.layout, site.x))
    term, limits = ConvexTerm(box, site.layout), np.concatenate([form.lower, *(form.box or ())])
    return solve_split(objective, term, start, options, partial(_AtBounds, form), limits)


class _AtBounds(AtAdmitted):
    def __init__(self, form: Constraints, augmented: Augmented) -> None:
        super().__init__(augmented)
        self._form = form

    def multipliers(self, y: AugmentedIterate) -> Any:
        rows = np.empty(0)
        if isinstance(y.site, AffineSite):
            rows = y.site.manifold.space.coefficients(-flatten(y.gradient))
        # Λ + ρ(X − Z) is zero to rounding only, where no bound is active.
        lower, upper = _sides(self._form, y.site)
        is_active = (y.split.z == lower) | (y.split.z == upper)
        return self._form.report(rows, y.split.subgradient * is_active)
