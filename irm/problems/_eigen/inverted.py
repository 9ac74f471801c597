"""The eigenvalues nearest a shift, as those of T = (M − shift·B)⁻¹B that are largest in size.

T is Hermitian in the inner product of B, and its eigenvalues are τ = 1 / (θ − shift). The objective
is −Σ|τ| over the Ritz values of T on the block. The user gets T times the Ritz vectors, which has
a far smaller residual, and nothing wrong in the null space of B.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irm._io.keys import keys
from irm._model.iterate import Iterate
from irm._model.objective import Evaluation
from irm._options import Options
from irm.problems._eigen.factor import Solvers, pivoted_solvers
from irm.problems._eigen.pencil import COMMON_NULL, Pencil
from irm.problems._eigen.ritz import RitzIterate, RitzResidual, weighted_block
from manifolds._numerics.arrays import EPS, Array, adjoint, hermitian_part, norm
from manifolds._numerics.blocks import column_norms, graded_eigh, orthonormal
from manifolds._numerics.davidson import Subspace, eigh_by_size

#: A shift that is an eigenvalue is moved by so many roundings of a typical one.
_NUDGES = (0, 16, 1e4)
#: A guard is a rival of the last wanted pair while its error could make it nearer to the shift. It
#: is a tie once that error is below this share of its value.
_TIE = 1e-6
#: The search for the end of the spectrum starts so many typical eigenvalues away. Each round takes
#: so many Lanczos steps, and brings the shift at most so many times as close.
_AFAR, _LANCZOS_STEPS, _CLOSER, _ROUNDS = 1e3, 24, 100, 12
#: It ends within so many times the closest distance, which is set by the spread of the values.
_NEAR = 10


@dataclass(eq=False, kw_only=True)
class InvertedIterate(RitzIterate):
    #: TX, the eigenvectors for the user, and whether a guard is a rival.
    images: Array
    vectors: Array
    has_rival: bool

    saved = keys(RitzIterate.saved, "images", "vectors", "has_rival")

    @property
    def is_settled(self) -> bool:
        return not self.has_rival

    def eigenvectors(self) -> Array:
        return self.vectors.copy()

    def blocks(self) -> tuple[Array, Array, Array]:
        return self.site.x, weighted_block(self.site), self.images


class InvertedResidual(RitzResidual):
    is_inverted = True

    def __init__(self, pencil: Pencil, p: int, options: Options, shift: float) -> None:
        super().__init__(pencil, p, options)
        self.shift, (self.apply, self._refined) = _solver_near(pencil, shift)
        #: The last point of f, with TX and the Ritz pairs of T.
        self._seen: tuple[Array, Array, Array, Array] | None = None

    def _transformed(self, x: Array) -> tuple[Array, Array, Array]:
        if self._seen is None or self._seen[0] is not x:
            images = self._refined(weighted := self.pencil.weigh(x))
            self._seen = x, images, *eigh_by_size(hermitian_part(adjoint(weighted) @ images))
        return self._seen[1:]

    def function(self, x: Array) -> tuple[float, Callable[[], Array]]:
        images, values, rotation = self._transformed(x)
        signs = rotation * (-2 * np.sign(values)) @ adjoint(rotation)
        return -float(np.abs(values).sum()), lambda: self.pencil.weigh(images @ signs)

    def complete(self, y: Iterate, seen: Evaluation) -> InvertedIterate:
        pencil, p = self.pencil, self.p
        images, values, rotation = self._transformed(y.site.x)
        purified = images @ rotation
        x = orthonormal(purified[:, :p], pencil.weigh)
        products = pencil.apply(x)
        eigenvalues, turn = graded_eigh(hermitian_part(adjoint(x) @ products))
        order = np.argsort(np.abs(eigenvalues - self.shift), kind="stable")
        x, products = x @ turn[:, order], products @ turn[:, order]
        misfits = purified - y.site.x @ (adjoint(weighted_block(y.site)) @ purified)
        # The error of τ is τ² times that of θ.
        errors = pencil.noise(purified, np.full(len(values), self.shift)) + EPS * np.abs(values)
        return self._measured(
            y,
            InvertedIterate,
            (x, eigenvalues[order], products, pencil.weigh(x)),
            values=values,
            rotation=rotation,
            errors=errors,
            images=images,
            vectors=x,
            has_rival=bool(self._rivals(values, misfits, errors).any()),
        )

    def _rivals(self, values: Array, misfits: Array, errors: Array) -> Array:
        """Which guards may yet come nearer to the shift than the last wanted pair.

        The two sides of the shift converge at their own rates, so the nearer eigenvalue may lag.
        Only the first guard on the other side is in question.
        """
        rivals, last = np.zeros(len(values), bool), values[self.p - 1]
        for i in np.flatnonzero(values[self.p :] * last < 0)[:1] + self.p:
            misfit = misfits[:, i : i + 1]
            error = math.sqrt(abs(np.vdot(misfit, self.pencil.weigh(misfit))))
            is_resolved = error < max(_TIE * abs(last), 16 * errors[i])
            rivals[i] = not is_resolved and abs(values[i]) + 2 * error > abs(last)
        return rivals

    def uncertainty(self, y: RitzIterate) -> float:
        last = abs(y.values[self.p - 1])
        return float(
            last * (_TIE + last * norm(y.residuals / y.lengths)) + 16 * y.errors[self.p - 1]
        )

    def ranks(self, values: Array) -> Array:
        return np.asarray(-np.abs(values))

    def open_pairs(
        self, y: RitzIterate, space: Subspace, values: Array, coefficients: Array
    ) -> tuple[Array, Array]:
        p, width = self.p, len(y.values)
        misfits = space.residuals(values[:width], coefficients[:, :width])
        is_open = self._rivals(values[:width], misfits, y.errors)
        # For z = Tx / τ, the residual Mz − θBz is −B(Tx − τx) / τ².
        sizes = np.maximum(np.abs(values[:p]), np.finfo(float).tiny)
        residuals = column_norms(self.pencil.weigh(misfits[:, :p])) / sizes / sizes
        is_open[:p] = residuals > self.goals(y, self.shift + np.sign(values[:p]) / sizes)
        return misfits, is_open

    def next_block(self, space: Subspace, coefficients: Array) -> Array:
        return orthonormal(space.images(coefficients), self.pencil.weigh)


def _solver_near(pencil: Pencil, shift: float) -> tuple[float, Solvers]:
    for roundings in _NUDGES:
        near = shift - roundings * EPS * max(pencil.typical, abs(shift))
        if (solvers := pivoted_solvers(pencil.shifted(near))) is not None:
            return near, solvers
    raise ValueError(COMMON_NULL.format("A − σB is singular for every σ"))


def below_the_finite_spectrum(pencil: Pencil, p: int) -> float:
    """A shift close below the least finite eigenvalue, where B is singular.

    M − shift·B may then be indefinite at any shift, so its pivots cannot tell a safe one. Instead
    the Ritz values of T show where the eigenvalues are, on either side of the shift.
    """
    heavy, rng = pencil.masses > 0, np.random.default_rng(1815)
    reach = max(pencil.typical, np.abs(pencil.diagonal[heavy] / pencil.masses[heavy]).max())
    shift = -_AFAR * float(reach)
    for _ in range(_ROUNDS):
        shift, (_, solve) = _solver_near(pencil, shift)
        space = pencil.subspace(solve, min(_LANCZOS_STEPS, pencil.n), is_inverted=True)
        v = pencil.random(rng, 1)
        for _ in range(2):
            v = solve(pencil.weigh(v / norm(v)))
        # Unlike `lanczos`, a subspace keeps parts in the null space of B from growing unseen.
        while space.size < space.most and space.add(v):
            v = space.images(np.eye(space.size)[:, -1:])
        values, coefficients = space.pairs()
        is_finite = np.abs(values) > math.sqrt(EPS) * np.abs(values).max(initial=0)
        if not is_finite.any():
            raise ValueError("A and B have no finite eigenvalue")
        values, coefficients = values[is_finite], coefficients[:, is_finite]
        order = np.argsort(1 / values)[: p + 1]
        misfit = space.residuals(values[order[:1]], coefficients[:, order[:1]])
        error = math.sqrt(abs(np.vdot(misfit, pencil.weigh(misfit)))) / values[order[0]] ** 2
        least, last = 1 / values[order[[0, -1]]]  # both are measured from the shift
        closest = (last - least or abs(shift + least) or pencil.typical) / _CLOSER
        if 0 < least < _NEAR * closest:
            break
        margin = max(closest, 2 * error, abs(least) / _CLOSER)
        shift += float(least - (min(margin, least / 2) if least > 0 else margin))
    return shift
