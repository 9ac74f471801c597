"""A Chebyshev filter as the tangent direction of the eigenproblem.

A polynomial of A that is small on the unwanted spectrum takes the Ritz vectors X to a better block
Z. The tangent vector D = Z(XᴴZ)⁻¹ − X leads there, as X + D spans what Z does. The filter needs no
inner products, so nearly all the time goes into products with A.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from irm._directions.base import Direction
from irm._io.keys import keys
from irm._model.iterate import Secant
from irm._model.objective import Objective
from irm.problems._eigen.ritz import RitzIterate, RitzResidual
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, adjoint, gaussian
from manifolds._numerics.lanczos import spectrum_ends
from manifolds._numerics.matrices import Matrix, borrowed_product

#: The most that one filter may amplify a vector. More would let the leading ones swamp the others,
#: and keep the Ritz values, which place the filter, from improving in time.
_GAIN = 1e4
_MAX_DEGREE = 200
_LANCZOS_STEPS = 12
#: Rounding that is so many times the goal of a residual keeps the filter from reaching it.
_DROWNS = 10


class ChebyshevFilter(Direction[RitzIterate]):
    """All values are those of M = ±A, whose smallest eigenvalues are wanted."""

    within_reach = False
    saved = keys("_bottom", "_top", "_gap", "_margin", "_promise")

    def __init__(self, ritz: RitzResidual, objective: Objective, rng: np.random.Generator) -> None:
        self._ritz, self._objective, self._rng = ritz, objective, rng
        self._bottom = self._top = math.nan
        #: The least gap to assume beyond the wanted values, as a share of the spectrum. It keeps
        #: the filter going where a multiple eigenvalue fills the guard vectors.
        self._gap = 0.01
        self._margin = 0.005
        self._promise = 1.0

    def suits(self, y: RitzIterate) -> bool:
        """It mixes the vectors, so the rounding of a huge eigenvalue may drown a small one."""
        mixed = EPS * np.abs(y.eigenvalues).max()
        return bool(mixed <= _DROWNS * self._ritz.goals(y, y.eigenvalues).min())

    def propose(self, y: RitzIterate) -> Array | None:
        ritz, p = self._ritz, self._ritz.p
        values, vectors = y.values, y.rotation
        if math.isnan(self._top):
            start = gaussian(self._rng, y.site.x[:, 0])
            self._bottom, self._top = spectrum_ends(ritz.pencil.apply, start, _LANCZOS_STEPS)
        self._top = max(self._top, values[-1])
        span = self._top - values[p - 1]
        top, cut = (
            self._top + self._margin * span,
            max(values[-1], values[p - 1] + self._gap * span),
        )
        centre, radius = (top + cut) / 2, (top - cut) / 2
        if not radius > EPS * abs(centre):
            return None

        def rate(value: float) -> float:
            """The logarithm of the gain of one degree."""
            return math.acosh(max((centre - value) / radius, 1.0)) + 1e-12

        z, residuals = y.site.x @ vectors, y.residual @ (vectors / 2)
        # Leading vectors that are done take no more products. The filter mixes the vectors, so
        # none gets below the rounding of the largest.
        goals = np.maximum(ritz.goals(y, y.eigenvalues), 16 * EPS * np.abs(values[:p]).max())
        excess = np.maximum(y.residuals / np.maximum(goals, EPS * y.optimality), 1.0)
        locked = int((excess > 1).argmax())
        excess = excess[locked:]
        needed = max(map(lambda e, v: math.acosh(e) / rate(v), excess, values[locked:p]))
        lowest = values[locked] if locked else min(values[0], self._bottom)
        degree = math.ceil(max(min(needed, math.acosh(_GAIN) / rate(lowest), _MAX_DEGREE), 1))
        self._promise = 1 / math.cosh(degree * rate(values[p - 1])) if cut > values[-1] else 1.0

        step = _recurrence(ritz.pencil.a, 2 * ritz.pencil.sign / radius, 2 * centre / radius)
        previous, fixed = np.ascontiguousarray(z[:, locked:]), z[:, :locked]
        current = (residuals[:, locked:] + previous * (values[locked:] - centre)) / radius
        interval = max(int(math.acosh(_GAIN) / rate(values[0])), 1)
        for k in range(1, degree):
            clock.check()
            if locked and k % interval == 0:
                current -= fixed @ (adjoint(fixed) @ current)
                previous -= fixed @ (adjoint(fixed) @ previous)
            previous, current = current, step(current, previous)
        self._objective.gateway.count(nfev=degree - 1)
        z[:, locked:] = current
        try:
            d: Array = z @ np.linalg.inv(adjoint(y.site.x) @ z)
        except np.linalg.LinAlgError:
            return None
        d -= y.site.x
        return d

    def observe(self, secant: Secant[RitzIterate]) -> None:
        if secant.t and secant.new.optimality > math.sqrt(self._promise) * secant.old.optimality:
            self._gap = max(self._gap / 4, _MAX_DEGREE**-2) if self._promise < 1 else self._gap
        if secant.overshot or 0 < secant.t < 1:
            self.forget()

    def forget(self) -> None:
        # A filter that fails has amplified an eigenvalue beyond the supposed end of the spectrum.
        self._margin = min(4 * self._margin, 1.0)


def _recurrence(a: Matrix, factor: float, shift: float) -> Callable[[Array, Array], Array]:
    """(Z, W) ↦ factor·AZ − shift·Z − W, written over W."""
    if sparse.issparse(a):
        shifted = factor * a - shift * sparse.eye_array(a.shape[0])
        return lambda z, w: np.subtract(shifted @ z, w, out=w)

    def step(z: Array, w: Array) -> Array:
        scratch = factor * z
        np.subtract(borrowed_product(a, scratch), w, out=w)
        w -= np.multiply(z, shift, out=scratch)
        return w

    return step
