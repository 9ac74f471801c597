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
    The rule sees changes of φ times scale / θ₀, which are those of f while θ = θ₀.
    """

    rule: Rule
    memory: Memory
    origin: float
    scale: float
    r: float
    theta: float = THETA_0
    saved = keys("memory", "origin", "scale", "theta")

    def in_units_of_f(self, point: Value) -> float:
        """φ, shifted and scaled so that it is f at a feasible point."""
        return point.f + (1 - self.theta) / self.theta * self.scale * point.h

    def reference(self, x: Value) -> float:
        """T, in the same units."""
        return self.in_units_of_f(x) + allowance_of(self.rule, self.memory) * THETA_0 / self.theta

    def admits_restoration(self, x: Value, y: Value, noise: float) -> bool:
        return y.f - x.f <= _BETA * self.scale * x.h + noise  # (10)

    def update_penalty(self, x: Value, y: Value, noise: float, restart: bool) -> None:
        before = self.theta
        if restart:
            self.theta = min(THETA_0, 4 * self.theta)
        of_f, of_h = y.f - noise - x.f, y.h - x.h
        limit = (1 - self.r) / 2 * of_h
        while self._rise(of_f, of_h) > limit and self.theta > 1 / (8 * _BETA):  # (11)
            self.theta /= 2
        if self.theta != before:
            change = (self.theta - before) * ((x.f - self.origin) / self.scale - x.h)  # of φ(x)
            self.memory = self.rule.revalue(self.memory, change * self.scale / THETA_0)

    def accepts(
        self, x: Value, y: Value, trial: Value, t: float, decrease: float, noise: float
    ) -> bool:
        """(14) and (25), where `decrease` is αt⟨∇f(y), d⟩."""
        allowance = allowance_of(self.rule, self.memory, t) * THETA_0 / self.scale
        of_f = trial.f - noise - x.f
        return (
            self._rise(of_f, trial.h - x.h) <= allowance + (1 - self.r) / 2 * (y.h - x.h)
            and self._rise(of_f - decrease, -x.h) <= allowance
        )

    def advance(self, x: Value, trial: Value) -> None:
        """(15) and (16)."""
        change = self._rise(trial.f - x.f, trial.h - x.h)
        self.memory = self.rule.advance(self.memory, change * self.scale / THETA_0)

    def _rise(self, of_f: float, of_h: float) -> float:
        return self.theta * of_f / self.scale + (1 - self.theta) * of_h
