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
from irm._directions.lbfgs import LimitedMemory
from irm._io.keys import keys
from irm._model.iterate import Secant
from irm._model.objective import Objective
from irm.problems._ritz import RitzIterate, RitzResidual, lanczos
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, adjoint, gaussian
from manifolds._numerics.matrices import Matrix, borrowed_product

#: The most that one filter may amplify a vector. More would let the leading ones swamp the others,
#: and keep the Ritz values, which place the filter, from improving in time.
_GAIN = 1e4
_MAX_DEGREE = 200
_LANCZOS_STEPS = 12
#: The products over which a direction is judged, and the logarithmic gain of each that is slow.
_TURN, _SLOW = 40, 0.01


class ChebyshevFilter(Direction[RitzIterate]):
    """All values are those of M = ±A, whose smallest eigenvalues are wanted."""

    within_reach = False
    saved = keys(bottom="_bottom", top="_top", gap="_gap", margin="_margin", promise="_promise")

    def __init__(self, ritz: RitzResidual, objective: Objective, rng: np.random.Generator) -> None:
        self._ritz, self._objective, self._rng = ritz, objective, rng
        self._bottom = self._top = math.nan
        #: The least gap to assume beyond the wanted values, as a share of the spectrum. It keeps
        #: the filter going where a multiple eigenvalue fills the guard vectors.
        self._gap = 0.01
        self._margin = 0.005
        self._promise = 1.0

    def propose(self, y: RitzIterate) -> Array | None:
        ritz, p = self._ritz, self._ritz.p
        values, vectors = y.values, y.rotation
        if math.isnan(self._top):
            self._bound_spectrum(y.site.x)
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
        sizes = np.linalg.norm(residuals[:, :p], axis=0)
        goal = ritz.goal(y) / (4 * math.sqrt(p))
        # Leading vectors that are done take no more products.
        done = sizes <= np.maximum(goal, 16 * EPS * np.abs(values[:p]).max())
        locked = int(done.argmin())
        excess = np.maximum(sizes[locked:] / max(goal, EPS * y.optimality), 1.0)
        needed = max(map(lambda e, v: math.acosh(e) / rate(v), excess, values[locked:p]))
        lowest = values[locked] if locked else min(values[0], self._bottom)
        degree = math.ceil(max(min(needed, math.acosh(_GAIN) / rate(lowest), _MAX_DEGREE), 1))
        self._promise = 1 / math.cosh(degree * rate(values[p - 1])) if cut > values[-1] else 1.0

        step = _recurrence(ritz.a, 2 * ritz.sign / radius, 2 * centre / radius)
        previous, fixed = np.ascontiguousarray(z[:, locked:]), z[:, :locked]
        current = (residuals[:, locked:] + previous * (values[locked:] - centre)) / radius
        interval = max(int(math.acosh(_GAIN) / rate(values[0])), 1)
        for k in range(1, degree):
            clock.check()
            if locked and k % interval == 0:
                current -= fixed @ (adjoint(fixed) @ current)
                previous -= fixed @ (adjoint(fixed) @ previous)
            previous, current = current, step(current, previous)
        self._objective.nfev += degree - 1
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

    def _bound_spectrum(self, like: Array) -> None:
        start = gaussian(self._rng, like[:, 0])
        values, errors = lanczos(self._ritz.apply, start, _LANCZOS_STEPS)
        self._bottom = values[0]
        self._top = values[-1] + errors[-1]


class FilterOrMemory(Direction[RitzIterate]):
    """The filter, or limited-memory BFGS for as long as that gains more for each product.

    A polynomial that is fixed beforehand cannot exploit a spectrum of clusters and outliers, as a
    quasi-Newton method does. So whenever the filter is slow, the other gets a turn.
    """

    name = "filter"
    saved = keys(
        filter="_filter",
        memory="_memory",
        filtering="_filtering",
        began="_began",
        least="_least",
        filter_rate="_filter_rate",
        next_turn="_next_turn",
    )

    def __init__(
        self, ritz: RitzResidual, objective: Objective, rng: np.random.Generator, size: int
    ) -> None:
        self._objective = objective
        self._filter = ChebyshevFilter(ritz, objective, rng)
        self._memory = LimitedMemory(None, size, project=True)
        self._filtering = True
        #: The products so far and the residual, when the current turn began.
        self._began = 0, math.nan
        self._least = math.inf
        self._filter_rate, self._next_turn = 0.0, 0

    @property
    def _current(self) -> Direction[RitzIterate]:
        return self._filter if self._filtering else self._memory

    def propose(self, y: RitzIterate) -> Array | None:
        self.within_reach = self._current.within_reach
        return self._current.propose(y)

    def observe(self, secant: Secant[RitzIterate]) -> None:
        self._current.observe(secant)
        products, residual = self._objective.nfev, secant.new.optimality
        self._least = min(self._least, residual)
        spent = products - self._began[0]
        if spent < _TURN and secant.t:
            return
        rate = math.log(self._began[1] / self._least) / spent if self._least > 0 else math.inf
        if not self._filtering:
            if not rate > max(2 * self._filter_rate, 1e-4):
                self._filtering, self._next_turn = True, 2 * products
        elif rate < _SLOW and products >= self._next_turn:
            self._filtering, self._filter_rate = False, rate
            self._memory.forget()
        self._began, self._least = (products, residual or math.nan), math.inf

    def forget(self) -> None:
        self._current.forget()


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
