"""The penalty function φ of (4) and the tests of Algorithm 1 that read it."""

from dataclasses import dataclass
from typing import NamedTuple

from irm._io.keys import keys
from irm._model.iterate import Iterate
from irm._model.objective import Evaluation
from irm.rules import Memory, Rule, allowance_of
from manifolds._engine import Restoration

THETA_0 = 0.5
#: β of (10), in the merit's units. It keeps θ above 1 / (4β).
_BETA = 1e15


class Value(NamedTuple):
    f: float
    h: float


def value_of(point: Iterate | Evaluation, restoration: Restoration) -> Value:
    return Value(point.f, restoration.excess(point.site))


@dataclass
class Merit:
    """φ(x, θ) = θ (f(x) − origin) / scale + (1 − θ) h(x), with its nonmonotone reference T.

    Each test is written in differences from x_k, and allows f the rounding error `noise`.
    """

    rule: Rule
    memory: Memory
    origin: float
    scale: float
    r: float
    theta: float = THETA_0
    saved = keys(memory="memory", origin="origin", scale="scale", theta="theta")

    def phi(self, point: Value) -> float:
        return self._rise(point.f - self.origin, point.h)

    def reference(self, x: Value) -> float:
        return self.phi(x) + self._allowance(1.0)

    def in_units_of_f(self, phi: float) -> float:
        return self.origin + phi * self.scale / self.theta

    def admits_restoration(self, x: Value, y: Value, noise: float) -> bool:
        return y.f - x.f <= _BETA * self.scale * x.h + noise  # (10)

    def update_penalty(self, x: Value, y: Value, noise: float, restart: bool) -> None:
        before = self.theta
        if restart:
            self.theta = min(THETA_0, 4 * self.theta)
        while self.theta > 1 / (8 * _BETA) and not self._decreases(x, y, y, 0.0, noise):  # (11)
            self.theta /= 2
        if self.theta != before:
            change = (self.theta - before) * ((x.f - self.origin) / self.scale - x.h)  # of φ(x)
            self.memory = self.rule.revalue(self.memory, change * self._unit)

    def accepts(
        self, x: Value, y: Value, trial: Value, t: float, decrease: float, noise: float
    ) -> bool:
        """(14) and (25), where `decrease` is αt⟨∇f(y), d⟩."""
        allowance, armijo = self._allowance(t), self._rise(trial.f - noise - decrease - x.f, -x.h)
        return self._decreases(x, y, trial, allowance, noise) and armijo <= allowance

    def advance(self, x: Value, trial: Value) -> None:
        """(15) and (16)."""
        change = self._rise(trial.f - x.f, trial.h - x.h)
        self.memory = self.rule.advance(self.memory, change * self._unit)

    @property
    def _unit(self) -> float:
        """The rule sees changes of φ times this, which are those of f while θ = θ₀."""
        return self.scale / THETA_0

    def _allowance(self, t: float) -> float:
        return allowance_of(self.rule, self.memory, t) / self._unit

    def _decreases(self, x: Value, y: Value, trial: Value, allowance: float, noise: float) -> bool:
        rise = self._rise(trial.f - noise - x.f, trial.h - x.h)
        return rise <= allowance + (1 - self.r) / 2 * (y.h - x.h)

    def _rise(self, of_f: float, of_h: float) -> float:
        return self.theta * of_f / self.scale + (1 - self.theta) * of_h
