"""Shifts that lie safely below the spectrum, and the preconditioners that they give."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from irm.problems._eigen.factor import Solve, definite_factor, pivoted_solvers
from irm.problems._eigen.pencil import COMMON_NULL, INDEFINITE, NEGLIGIBLE_MASS, Pencil
from irm.problems._eigen.ritz import RitzIterate
from manifolds._numerics.arrays import norm

#: This share of a typical eigenvalue is more than rounding moves one. So it serves as the shift
#: below zero for a semidefinite matrix.
_JUST_BELOW = 1e-14
#: A pivot below this share of its diagonal entry may be a zero that rounding has blurred.
DOUBTFUL = 1e-7
#: A shift is far if it lies so many times as far below the Ritz values as they are spread.
_FAR = 2
#: A shift that has failed moves so many times as far down, and at most so often.
_FURTHER, _TRIES = 4, 30


class ShiftedInverse(ABC):
    """A preconditioner like (M − shift·B)⁻¹. It is the better, the closer the shift is below the
    spectrum, so the shift follows the Ritz values where a run is slow."""

    def __init__(self, pencil: Pencil, shift: float = math.nan) -> None:
        self._pencil, self.shift = pencil, shift
        #: The shift that `solve` belongs to. A checkpoint holds the shift alone.
        self._built = math.nan
        self.solve: Solve

    @abstractmethod
    def _build(self, shift: float) -> Solve | None:
        """None if the shift has proved to lie above an eigenvalue."""

    def move_to(self, shift: float) -> bool:
        if (solve := self._build(shift)) is not None:
            self.solve, self.shift, self._built = solve, shift, shift
        return solve is not None

    def resume_at(self, shift: float) -> None:
        """Take the shift of a checkpoint. The next search builds its solver."""
        self.shift = shift

    def prepare(self, y: RitzIterate, is_slow: bool) -> bool:
        """Get ready for a search from `y`, and say whether that has worked."""
        if self.shift < y.values[0] and self.shift != self._built:
            self.move_to(self.shift)
        least, guard = y.values[0], y.values[min(len(y.eigenvalues) + 1, len(y.values) - 1)]
        step = max((guard - least) / 4, y.residuals[0] / y.lengths[0] / 4, 16 * y.errors[0])
        is_valid = self.shift == self._built and self.shift < least + step
        if is_valid and not (is_slow and least - self.shift > _FAR * (guard - least)):
            return True
        for _ in range(_TRIES):
            if is_valid and step > (least - self.shift) / _FURTHER:
                return True
            if self.move_to(least - step):
                return True
            step *= _FURTHER
        return False


class Factorization(ShiftedInverse):
    """A factorization without pivoting, which succeeds only if the shift is safe."""

    #: The least pivot of the last one, beside its diagonal entry.
    margin = math.nan

    def _build(self, shift: float) -> Solve | None:
        if (factor := definite_factor(self._pencil.shifted(shift))) is None:
            return None
        self.margin = factor.margin
        return factor.solve

    def move_just_below(self, value: float) -> bool:
        """Whether no eigenvalue lies below `value`, as none of a stiffness matrix is below zero."""
        pencil = self._pencil
        if (pencil.diagonal < value * pencil.masses).any():
            return False
        return self.move_to(value - _JUST_BELOW * pencil.typical)


class Diagonal(ShiftedInverse):
    def _build(self, shift: float) -> Solve | None:
        entries = self._pencil.diagonal - shift * self._pencil.masses
        return (lambda block: block / entries[:, None]) if entries.min() > 0 else None


def has_singular_mass(pencil: Pencil) -> bool:
    """Whether B is singular. It raises if B has a negative eigenvalue."""
    if pencil.b is None:
        return False
    heavy = np.flatnonzero(pencil.masses > 0)
    b = pencil.b if heavy.size == pencil.n else pencil.b[heavy][:, heavy]
    factor = definite_factor(b)
    if factor is not None and factor.margin > DOUBTFUL:
        return heavy.size < pencil.n
    slack = sparse.diags_array(10 * NEGLIGIBLE_MASS * pencil.masses[heavy])
    if factor is None and definite_factor(b + slack) is None:
        raise ValueError(INDEFINITE)
    return heavy.size < pencil.n or factor is None or definite_factor(b - slack) is None


def require_regular(pencil: Pencil) -> None:
    """Raise if A and B have a common null vector. M − shift·B is then singular at any shift."""
    m = pencil.shifted(-math.e * pencil.typical)
    if (solvers := pivoted_solvers(m)) is not None:
        solve = solvers.plain
        # One step of inverse iteration finds such a vector, in the units of the rows.
        scales = np.sqrt(abs(m) @ np.ones(pencil.n))[:, None]
        trial = np.random.default_rng(1815).standard_normal((pencil.n, 1))
        x = scales * solve(scales * trial)
        x = scales * solve(scales * x / norm(x))
        if norm(x) < 1 / NEGLIGIBLE_MASS:
            return
    raise ValueError(COMMON_NULL.format("A − σB is singular for every σ"))
