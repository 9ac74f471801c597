"""The gradient with a spectral step length."""

import math
from collections import deque

from irm._directions.base import GradientBased
from irm._io.keys import keys
from irm._model.iterate import Iterate, Secant
from irm._model.problem import Preconditioner
from manifolds._numerics.arrays import Array


class Spectral(GradientBased):
    """The projected gradient, scaled by the ABBmin rule of Frassoldati, Zanni and Zanghirati."""

    name = "spectral"
    saved = keys("_gamma", "_length", "_short_steps", "_threshold")

    def __init__(self, preconditioner: Preconditioner | None) -> None:
        super().__init__(preconditioner)
        self._short_steps: deque[float] = deque(maxlen=5)
        self._threshold = 0.5

    def propose(self, y: Iterate) -> Array:
        return self._gradient_step(y)

    def step_length(self, y: Iterate) -> float:
        """γ alone."""
        if math.isnan(self._gamma):
            self._gamma = self._length / (y.size or 1.0)
        return self._gamma

    def observe(self, secant: Secant[Iterate]) -> None:
        short = self._short_step(secant)
        if math.isnan(short) or (self._preconditioner and math.isnan(self._gamma)):
            self._gamma = short
            return
        if self._preconditioner:  # s = −tγM∇f, so sᵀM⁻¹s needs no inverse
            long = -secant.t * self._gamma * secant.t * secant.slope / secant.sy
        else:
            long = secant.length * secant.length / secant.sy
        self.choose(short, long)

    def choose(self, short: float, long: float) -> float:
        """γ from the two steps of Barzilai and Borwein, sᵀy / yᵀy and sᵀs / sᵀy."""
        self._short_steps.append(short)
        if short < self._threshold * long:
            self._gamma, self._threshold = min(self._short_steps), self._threshold * 0.9
        else:
            self._gamma, self._threshold = max(long, short), min(self._threshold * 1.1, 1.0)
        return self._gamma

    def forget(self) -> None:
        self._short_steps.clear()
        self._gamma = math.nan
