"""A manifold cut by constraints and bounds, seen from a point within the bounds."""

import math
from typing import Self

import numpy as np

from irm._constraints.form import stack
from irm._constraints.hessians import Dense, LowRank, ModelHessian
from irm._constraints.limited import LimitedSite, Slopes
from irm._constraints.qp import Polyhedron
from manifolds._autodiff.differences import clip
from manifolds._autodiff.equations import rounding_of
from manifolds._engine import Site, TangentSpace
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, flatten, hermitian_part, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import Rows, is_finite, reciprocal, row_norms, scaled


class Linearization(Slopes):
    def __init__(self, jacobian: Rows, rounding: Array, rows: Rows) -> None:
        super().__init__(jacobian, rounding)
        #: The Jacobian, and below it the normals of the manifold.
        self.rows = rows


class CutSite(LimitedSite):
    """Its steps are programs in all unknowns. `tangents` are those of the manifold alone."""

    @cached_property
    def tangents(self) -> TangentSpace:
        return (self.anchor or self.base).tangents

    @cached_property
    def gram(self) -> ModelHessian:
        """The metric as the Hessian of a quadratic program, and the identity on the normals."""
        if self.metric.is_euclidean:
            return LowRank(self.layout.size)
        size = self.layout.size
        checks.fits_in_memory(f"constraints on {self.manifold!r}", 4 * size**2)
        inverse = [
            flatten(self.raised(unflatten(axis, self.x))) + self.tangents.normal_part(axis)
            for axis in np.eye(size)
        ]
        return Dense(hermitian_part(np.linalg.inv(inverse)))

    def raised(self, slopes: Array) -> Array:
        """The Riemannian gradient that belongs to a Euclidean one on the tangent space."""
        return slopes if self.metric.is_euclidean else self.metric.gradient(slopes, self.tangents)

    def shifted(self, d: Array) -> Self:
        """The site at x + d within the bounds, and on the manifold if they allow."""
        x, box = flatten(self.x + d), self.constraints.box
        if box is not None:
            blur = 2 * EPS * (np.abs(x) + np.abs(flatten(self.x)))
            x = np.where(x - box[0] <= blur, box[0], np.where(box[1] - x <= blur, box[1], x))
        site = self.over(self.base.at(unflatten(x, self.x)))
        if site.anchor is None or site.anchor is site.base or site.is_on_manifold:
            return site
        inside = np.array_equal(clip(site.anchor.x, box), site.anchor.x)
        return self.over(site.anchor) if inside else site

    def move(self, d: Array) -> Site:
        return self.shifted(d).marked(inherited=self.linearization)

    def beside(self, v: Array) -> Self:
        return self.shifted(self.tangents.project(v))

    def kicked(self, rng: np.random.Generator, size: float) -> Self:
        return self.shifted(self.kick(rng, size))

    def rank(self) -> tuple[float, ...]:
        misfit = math.hypot(norm(self.excess), self.distance)
        return not math.isfinite(misfit), not self.is_on_manifold, misfit

    @cached_property
    def anchor(self) -> Site | None:
        """The manifold's own restoration of the point, if it has one."""
        site, restored = self.restoration.reduce(self.base, patience=10)
        return site if restored else None

    @cached_property
    def distance(self) -> float:
        """The distance from the point to the manifold."""
        return math.inf if self.anchor is None else norm(self.anchor.x - self.x)

    @property
    def is_on_manifold(self) -> bool:
        return self.distance <= 4 * EPS * norm(self.x)

    @cached_property
    def linearization(self) -> Linearization | None:
        """None where the constraints or their Jacobian are not finite."""
        if self.anchor is None or not np.isfinite(self.values).all():
            return None
        jacobian = self.constraints.jacobian(self.x, self.values)
        if not is_finite(jacobian):
            return None
        rows = stack([jacobian, self.anchor.tangents.normal_rows()], self.layout.size)
        return Linearization(jacobian, rounding_of(jacobian, self.values, self.x), rows)

    @cached_property
    def tangent_set(self) -> tuple[Polyhedron, Array]:
        """The steps that make no linearized constraint worse, and the factor of each row."""
        assert self.linearization is not None
        rows, rounding = self.linearization.rows, self.linearization.rounding
        constraints, weights = self.constraints, reciprocal(row_norms(rows))
        limits = []
        for sign, slack in (
            (-1, self.values - constraints.lower),
            (1, constraints.upper - self.values),
        ):
            slack = np.where(
                (slack > 2 * rounding) & (constraints.lower < constraints.upper), slack, 0
            )
            slack = np.pad(slack, (0, weights.size - slack.size))
            limits.append(sign * slack * np.where(weights > 0, weights, 1.0))
        below, above = self.room()
        lower, upper = np.concatenate([limits[0], below]), np.concatenate([limits[1], above])
        return Polyhedron(scaled(rows, weights), lower, upper, constraints.accuracy), weights

    def room(self) -> tuple[Array, Array]:
        """The least and the most that each entry of a step may be, within the bounds."""
        x, box = flatten(self.x), self.constraints.box
        if box is None:
            return np.full(x.size, -np.inf), np.full(x.size, np.inf)
        return box[0] - x, box[1] - x
