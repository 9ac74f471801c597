"""The trace on a block of vectors, judged and reported by its leading Ritz pairs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irm._io.keys import keys
from irm._model.iterate import Iterate, Y
from irm._model.measure import Measure
from irm._model.objective import Evaluation
from irm._model.reporter import Reporter
from irm._options import Options
from irm.problems._eigen.pencil import Pencil
from manifolds._engine import GeneralizedSite, Site
from manifolds._numerics.arrays import Array, adjoint, dot, hermitian_part, norm
from manifolds._numerics.blocks import column_norms, graded_eigh
from manifolds._numerics.davidson import Subspace

#: A step aims at this share of the residual that is allowed, so that one step is enough.
_AIM = 0.5
#: Rounding moves f by up to so many times its estimate.
_NOISY = 16


@dataclass(eq=False, kw_only=True)
class RitzIterate(Iterate):
    #: The Ritz values, the most wanted first, and the rotation of the block to their vectors.
    values: Array
    rotation: Array
    #: For each wanted pair, its eigenvalue θ of the pencil, ‖Mx − θBx‖, the error that rounding
    #: leaves in that, and ‖Bx‖.
    eigenvalues: Array
    residuals: Array
    floors: Array
    lengths: Array
    #: The error that rounding leaves in each of `values`.
    errors: Array

    saved = keys(
        Iterate.saved,
        "values",
        "rotation",
        "eigenvalues",
        "residuals",
        "floors",
        "lengths",
        "errors",
    )

    @property
    def is_settled(self) -> bool:
        """Whether no guard vector may yet take the place of a wanted one."""
        return True

    def eigenvectors(self) -> Array:
        """The wanted ones, in a new array."""
        return np.asarray(self.site.x @ self.rotation[:, : len(self.eigenvalues)])

    def blocks(self) -> tuple[Array, Array, Array]:
        """What a subspace keeps of the block: X, BX and its images."""
        return self.site.x, weighted_block(self.site), self.gradient / 2


def weighted_block(site: Site) -> Array:
    """BX."""
    return site.image if isinstance(site, GeneralizedSite) else site.x


class RitzResidual(Measure[RitzIterate]):
    """The residuals of the p least Ritz pairs, where f is tr(XᴴMX)."""

    can_be_probed = False  # the guard vectors need not converge
    is_inverted = False

    def __init__(self, pencil: Pencil, p: int, options: Options) -> None:
        self.pencil, self.p, self._options = pencil, p, options
        #: The product that widens a subspace.
        self.apply: Callable[[Array], Array] = pencil.apply

    def function(self, x: Array) -> tuple[float, Callable[[], Array]]:
        gradient = self.pencil.apply(x, 2.0)
        return dot(x, gradient) / 2, lambda: gradient

    def complete(self, y: Iterate, seen: Evaluation) -> RitzIterate:
        values, rotation = graded_eigh(hermitian_part(adjoint(y.site.x) @ y.gradient) / 2)
        x, wanted = y.site.x @ rotation, rotation[:, : self.p]
        weighted = x[:, : self.p] if self.pencil.b is None else weighted_block(y.site) @ wanted
        pairs = x[:, : self.p], values[: self.p], y.gradient @ (wanted / 2), weighted
        errors = self.pencil.noise(x, values)
        return self._measured(
            y, RitzIterate, pairs, values=values, rotation=rotation, errors=errors
        )

    def _measured(self, y: Iterate, kind: type[Y], pairs: tuple[Array, ...], **fields: Any) -> Y:
        """`y` as a `kind` of iterate. `pairs` has the wanted X, their values, MX and BX."""
        x, values, images, weighted = pairs
        images -= weighted * values
        residuals = column_norms(images)
        measured = y.measured(
            kind,
            y.residual,
            eigenvalues=values,
            residuals=residuals,
            floors=self.pencil.rounding(x, values),
            lengths=np.ones(self.p) if self.pencil.b is None else column_norms(weighted),
            **fields,
        )
        return replace(measured, optimality=2 * norm(residuals))

    def noise(self, y: RitzIterate) -> float:
        return _NOISY * float(y.errors.sum())

    def allowed(self, y: RitzIterate, eigenvalues: Array) -> Array:
        """The residual that the tolerance allows each pair.

        Each is judged beside its own eigenvalue, since a huge one would excuse the others. Where
        the whole spectrum is far from zero, its spread is the scale.
        """
        if self._options.gtol is not None:
            return np.full(self.p, self._options.gtol / (2 * math.sqrt(self.p)))
        scales = np.minimum(np.abs(eigenvalues), self.pencil.spread)
        return np.asarray(self._options.tol * scales * y.lengths)

    def goals(self, y: RitzIterate, eigenvalues: Array) -> Array:
        """The residuals that a step from `y` aims at, once it has come to these `eigenvalues`."""
        return np.asarray(np.maximum(_AIM * self.allowed(y, eigenvalues), y.floors))

    def open_pairs(
        self, y: RitzIterate, space: Subspace, values: Array, coefficients: Array
    ) -> tuple[Array, Array]:
        """The residuals of the leading pairs of a search from `y`, and which need another step."""
        residuals = space.residuals(values[: self.p], coefficients[:, : self.p])
        return residuals, column_norms(residuals) > self.goals(y, values[: self.p])

    def next_block(self, space: Subspace, coefficients: Array) -> Array:
        """The point that a search ends with, from the coefficients of its best pairs."""
        return np.ascontiguousarray(space.vectors(coefficients))

    def distance(self, y: RitzIterate, residuals: Array) -> float:
        """The mean logarithm of the factors by which `residuals` exceed the goals at `y`."""
        goals = np.maximum(self.goals(y, y.eigenvalues), np.finfo(float).tiny)
        return float(np.mean(np.log(np.maximum(residuals, goals)) - np.log(goals)))

    def uncertainty(self, y: RitzIterate) -> float:
        """How far the last wanted Ritz value may lie from the eigenvalue that it stands for."""
        return norm(y.residuals / y.lengths) + _NOISY * float(y.errors[: self.p].max())

    def ranks(self, values: Array) -> Array:
        """Ritz values as numbers of which the least is the most wanted."""
        return values

    def count_better(self, y: RitzIterate, values: Array) -> int:
        """How many of the Ritz `values` are clearly better than the last wanted one of `y`."""
        last = self.ranks(y.values)[self.p - 1]
        return int(np.sum(self.ranks(values) < last - self.uncertainty(y)))

    def improves(self, y: RitzIterate, values: Array) -> bool:
        """Whether `values` hold an eigenvalue that `y` has passed over. It takes a count, since the
        last wanted value stays the same if it is multiple."""
        return self.count_better(y, values) > self.count_better(y, y.values)

    def wanted_sum(self, y: RitzIterate) -> float:
        """The part of f that the wanted pairs make."""
        return float(self.ranks(y.values[: self.p]).sum())


class RitzPairs(Reporter[RitzIterate]):
    """The user sees the wanted eigenvectors, and the sum of their values."""

    can_report_start = False

    def point(self, y: RitzIterate) -> Array:
        return y.eigenvectors()

    def value(self, y: RitzIterate) -> float:
        return float(y.eigenvalues.sum())
