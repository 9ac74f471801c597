"""Limited-memory BFGS, where vectors need no transport and where they do."""

import math
from collections import deque
from functools import partial

import numpy as np

from irm._directions.base import GradientBased, next_radius
from irm._io.keys import keys
from irm._model.iterate import Iterate, Secant
from irm._model.problem import Preconditioner
from manifolds._kernels.lbfgs import add_pair, first_loop, second_loop
from manifolds._numerics.arrays import Array, flatten, unflatten

#: Up to so many unknowns, so many pairs. More pairs save gradients where f is ill conditioned,
#: but on large problems reading them takes the time that this saves.
_PAIRS = ((100, 20), (5000, 10), (100_000, 5), (math.inf, 3))
#: With more unknowns the pairs are kept in single precision, for the same reason.
_DOUBLE = 1000


class LimitedMemory(GradientBased):
    """Limited-memory BFGS in the compact form, whose matrices `_kernels/lbfgs.py` explains.

    The pairs are rows in a ring, each with any scale, and are not transported: the result is
    projected instead.
    """

    name = "lbfgs"
    saved = keys("_gamma", "_length", "_s", "_y", "_r_inverse", "_diagonal", "_seen", "_radius")

    def __init__(
        self,
        preconditioner: Preconditioner | None,
        size: int,
        project: bool,
        *,
        pairs: int | None = None,
        first_step: float | None = None,
    ) -> None:
        """With `first_step` the preconditioner has the Hessian's own scale, so γ starts at 1.

        A step without pairs is then at most that long.
        """
        super().__init__(preconditioner)
        self._first_step, self.needs_probe = first_step, first_step is None
        pairs = pairs or next(count for most, count in _PAIRS if size <= most)
        dtype = np.float32 if size > _DOUBLE and preconditioner is None else np.float64
        self._s, self._y = np.zeros((2, pairs, size), dtype)
        self._gradient = np.empty(size, dtype)
        self._r_inverse = np.zeros((pairs, pairs))
        self._diagonal = np.zeros(pairs)
        self._seen = 0
        self._radius = math.inf
        self._project = project

    def propose(self, y: Iterate) -> Array:
        d = self._newton_step(y) if self._seen and y.size else self._gradient_step(y)
        if self._radius < math.inf and (length := y.site.metric.norm(d)) > self._radius:
            d *= self._radius / length
        return d

    def _gradient_step(self, y: Iterate) -> Array:
        if self._first_step is None:
            return super()._gradient_step(y)
        step = -self._precondition(y.site, y.residual)
        return step * min(1.0, self._first_step / (y.site.metric.norm(step) or 1.0))

    def _newton_step(self, y: Iterate) -> Array:
        site, s_rows, y_rows, r_inverse = y.site, self._s, self._y, self._r_inverse
        alpha, z, unit = first_loop(s_rows, y_rows, r_inverse, y.residual, y.size, self._gradient)
        if self._preconditioner:
            z = flatten(self._preconditioner(site, site.tangents.project(unflatten(z, y.residual))))
        z = second_loop(s_rows, y_rows, r_inverse, self._diagonal, alpha, z, self._gamma, unit)
        d = unflatten(z, y.residual)
        return site.tangents.project(d) if self._project else d

    def observe(self, secant: Secant[Iterate]) -> None:
        self._radius = next_radius(self._radius, secant)
        self._gamma = self._short_step(secant)
        if math.isnan(self._gamma):
            self.forget()
            return
        slot = self._seen % self._diagonal.size
        self._seen += 1
        pair, lengths = (secant.s, secant.y), (secant.length, secant.change)
        add_pair(self._s, self._y, self._r_inverse, self._diagonal, slot, pair, lengths, secant.sy)

    def forget(self) -> None:
        self._seen, self._gamma = 0, math.nan
        self._r_inverse[:] = 0.0  # which puts all rows out of use


class Transported(GradientBased):
    """Limited-memory BFGS in a manifold's own metric, with the pairs carried along.

    The compact form cannot serve here, as a transport changes the inner products that it keeps.
    """

    name = "transported lbfgs"
    saved = keys("_gamma", "_length", "_pairs", "_radius")

    def __init__(self, preconditioner: Preconditioner | None, size: int) -> None:
        super().__init__(preconditioner)
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=10 if size <= 100 else 4)
        self._radius = math.inf

    def propose(self, y: Iterate) -> Array:
        site, z, alphas = y.site, -y.residual, []
        if not self._pairs:
            return self._gradient_step(y)
        for s, change, sy in reversed(self._pairs):
            alphas.append(site.metric.inner(s, z) / sy)
            z = z - alphas[-1] * change
        z = self._gamma * self._precondition(site, z)
        for (s, change, sy), alpha in zip(self._pairs, reversed(alphas), strict=True):
            z = z + (alpha - site.metric.inner(change, z) / sy) * s
        d = site.tangents.project(z)
        return d * min(1.0, self._radius / (site.metric.norm(d) or 1.0))

    def observe(self, secant: Secant[Iterate]) -> None:
        self._radius = next_radius(self._radius, secant)
        self._gamma = self._short_step(secant)
        if math.isnan(self._gamma):
            self.forget()
        elif not secant.is_probe:  # a probe's pair belongs to a point that the run never visits
            carry = partial(secant.new.site.metric.transport, secant.old.site.metric)
            # Each pair keeps its sᵀy, which keeps the model positive definite under any transport.
            self._pairs = deque(
                ((carry(s), carry(y), sy) for s, y, sy in self._pairs), self._pairs.maxlen
            )
            self._pairs.append((secant.s, secant.y, secant.sy))

    def forget(self) -> None:
        self._pairs.clear()
        self._gamma = math.nan
