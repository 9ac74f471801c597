"""A point of a manifold with a few constraints, and the face that it moves on."""

import math
from typing import Any, Self

import numpy as np

from irm._constraints.few.frame import FaceTangents, Frame
from irm._constraints.limited import LimitedSite
from manifolds._autodiff.equations import rounding_of
from manifolds._engine import Chart, Forms, Site, Size, TangentSpace
from manifolds._numerics.arrays import Array, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import dense, is_finite

#: The calls of the manifold's restoration in a row that may fail to lower its h.
_PATIENCE = 10


class FaceSite(LimitedSite):
    """Vectors and their lengths are the manifold's. A move lands on the feasible set, or fails."""

    #: For each constraint, +1 or −1 if it is kept at its upper or lower limit, and else 0.
    sides: Array | None = None
    #: Whether `tangents` keep to those limits too. They do once a measure has chosen them.
    is_faced = False
    is_on_manifold = True
    #: The sum of the tangent vectors that led here from the last iterate, if its chord will not do.
    _step: Array | None = None

    @cached_property
    def linearization(self) -> Frame | None:
        if not (self.is_on_manifold and np.isfinite(self.values).all()):
            return None
        jacobian = dense(self.constraints.jacobian(self.x, self.values))
        if not is_finite(jacobian):
            return None
        rounding = rounding_of(jacobian, self.values, self.x)
        frame = Frame(self.base, jacobian, rounding, self.constraints.accuracy)
        return frame if is_finite(frame.rows) else None

    @cached_property
    def face(self) -> FaceTangents:
        assert self.linearization is not None and self.sides is not None
        held, error = self.sides != 0, self.constraints.bending_error
        return FaceTangents(self.base.tangents, self.linearization, held, error)

    @cached_property
    def tangents(self) -> TangentSpace:
        return self.face if self.is_faced else self.base.tangents

    def facing(self, sides: Array) -> Self:
        site = self.marked(sides=sides, is_faced=True)
        vars(site).pop("tangents", None)
        vars(site).pop("face", None)
        return site

    # Leaving the point, and getting back.

    def _settled(self, base: Site, sides: Array | None, step: Array | None = None) -> Self:
        """The site at the manifold's restoration of `base`."""
        is_restored = not math.isnan(norm(base.x))
        if is_restored:
            base, is_restored = self.restoration.reduce(base, patience=_PATIENCE)
        return self.over(base, is_on_manifold=is_restored, sides=sides, _step=step)

    def shifted(self, d: Array, sides: Array | None) -> Self:
        """The site on the manifold one step away, which is to keep to the limits `sides`."""
        step = None
        if not self.metric.is_euclidean:
            step = d if self._step is None or self.is_faced else self._step + d
        return self._settled(self.base.move(d), sides, step)

    def move(self, d: Array) -> Site:
        site = self.shifted(d, self.sides)
        if site.is_on_manifold and np.isfinite(site.values).all():
            site = site.marked(inherited=self.linearization).restore()
            # Only a set without an interior excuses a point that is outside by rounding.
            if site.is_inside or not self.is_inside:
                return site
        return site.failed()

    @property
    def is_inside(self) -> bool:
        """Whether every inequality holds with something to spare."""
        form = self.constraints
        return bool((form.slack(self.values) > 0)[form.inequalities].all())

    def step_from(self, origin: Self) -> Array:
        if self._step is None:
            return self.base.step_from(origin.base)
        return self.metric.transport(origin.metric, self._step)

    def beside(self, v: Array) -> Self:
        return self.shifted(self.base.tangents.project(v), self.sides)

    def kicked(self, rng: np.random.Generator, size: float) -> Self:
        base = self.base.at(self.x + self.kick(rng, size)) if size else self.base
        return self._settled(base, self.sides)

    def rank(self) -> tuple[float, ...]:
        misfit = norm(self.excess) if self.is_on_manifold else self.violation()
        return not math.isfinite(misfit), not self.is_on_manifold, misfit

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"sides": self.sides}

    def revived(self, snapshot: dict[str, Any]) -> Self:
        site = super().revived(snapshot)
        return site.facing(snapshot["sides"]) if "sides" in snapshot else site

    # What is the manifold's own.

    @cached_property
    def forms(self) -> Forms:
        return self.base.forms

    @cached_property
    def size(self) -> Size:
        return self.base.size

    @cached_property
    def extent(self) -> float:
        return max(norm(self.x) if self.metric.is_euclidean else self.size.norm, self.unit)

    @cached_property
    def chart(self) -> Chart:
        return self.base.chart
