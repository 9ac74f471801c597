"""Nonmonotone rules: how far above the current merit a trial point may lie.

A rule keeps no merit values, only their differences, so a large constant in the objective costs
it no digits. It is immutable; what it remembers is a tuple of floats that the method carries.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass

from manifolds._numerics import checks

__all__ = [
    "Controlled",
    "ConvexCombination",
    "Dai",
    "LiFukushima",
    "MaxWindow",
    "Monotone",
    "Rule",
    "ZhangHager",
]

Memory = tuple[float, ...]


class Rule(ABC):
    """The base of all rules. One of your own writes `start`, `allowance` and `advance`.

    Changes and allowances are in the units of f. A checkpoint recognizes a rule by its ``repr``.

    Examples
    --------
    >>> import irm
    >>> class GiveBackHalf(Rule):
    ...     def start(self):
    ...         return (0.0,)
    ...     def allowance(self, memory):
    ...         return memory[0]
    ...     def advance(self, memory, change):
    ...         return (max(-change, 0.0) / 2,)
    >>> irm.minimize(lambda x: (x[0] - 2) ** 2, [0], rule=GiveBackHalf()).x.round(6)
    array([2.])
    """

    @abstractmethod
    def start(self) -> Memory:
        """The memory at the first iterate."""

    @abstractmethod
    def allowance(self, memory: Memory) -> float:
        """The reference value minus the current merit; never negative."""

    @abstractmethod
    def advance(self, memory: Memory, change: float) -> Memory:
        """The memory after a step that changed the merit by `change`."""

    def backtracking_allowance(self, memory: Memory) -> float:
        """The allowance once the first step length has failed; by default the same."""
        return self.allowance(memory)

    def revalue(self, memory: Memory, change: float) -> Memory:
        """The memory after a new penalty parameter changed the current merit by `change`."""
        return memory

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def allowance_of(rule: Rule, memory: Memory, t: float = 1.0) -> float:
    """What `rule` allows at the step length `t`, checked."""
    allowance = rule.allowance(memory) if t == 1 else rule.backtracking_allowance(memory)
    if not allowance >= 0:
        raise ValueError(f"the allowance of {rule!r} must be a number >= 0, got {allowance}")
    return allowance


@dataclass(frozen=True)
class Monotone(Rule):
    """Compare with the current merit: Armijo's test, and the test (5) of Fischer and Friedlander.

    Examples
    --------
    >>> import irm
    >>> irm.minimize(lambda x: (x[0] - 2) ** 2, [0], rule=Monotone()).x.round(6)
    array([2.])
    """

    def start(self) -> Memory:
        return ()

    def allowance(self, memory: Memory) -> float:
        return 0.0

    def advance(self, memory: Memory, change: float) -> Memory:
        return ()


@dataclass(frozen=True)
class ZhangHager(Rule):
    """Compare with a weighted average of all past merits.

    Parameters
    ----------
    eta : float in [0, 1), default 0.99
        The factor by which a merit's weight falls at each iteration. Zero is monotone, but
        unlike `Monotone` it admits the merit from before a change of the penalty parameter.

    Examples
    --------
    >>> import irm
    >>> irm.minimize(lambda x: (x[0] - 2) ** 2, [0], rule=ZhangHager(0.85)).x.round(6)
    array([2.])
    """

    eta: float = 0.99

    def __post_init__(self) -> None:
        checks.real("eta", self.eta, 0.0, 1.0)

    # The memory is (Q_k, C_k − φ(x_k)).
    def start(self) -> Memory:
        return 1.0, 0.0

    def allowance(self, memory: Memory) -> float:
        return max(memory[1], 0.0)  # T_k = max{C_k, φ(x_k)}

    def advance(self, memory: Memory, change: float) -> Memory:
        weight = self.eta * memory[0]
        q = weight + 1  # (15)
        return q, weight * (self.allowance(memory) - change) / q  # (16), less φ(x_{k+1})

    def revalue(self, memory: Memory, change: float) -> Memory:
        return memory[0], memory[1] - change


class _Windowed(Rule):
    """Its memory is the iteration count, then the last merits less the current one: (4.44)."""

    window: int

    def __post_init__(self) -> None:
        checks.integer("window", self.window, 0)

    def start(self) -> Memory:
        return (0.0,)

    def allowance(self, memory: Memory) -> float:
        return max((0.0, *memory[1:]))

    def advance(self, memory: Memory, change: float) -> Memory:
        return self.revalue((memory[0] + 1, 0.0, *memory[1:])[: self.window + 1], change)

    def revalue(self, memory: Memory, change: float) -> Memory:
        return memory[0], *(height - change for height in memory[1:])


@dataclass(frozen=True)
class MaxWindow(_Windowed):
    """Compare with the largest of the last merits: the rule of Grippo, Lampariello and Lucidi.

    Parameters
    ----------
    window : int, default 10
        How many merits before the current one count. Zero is monotone.

    Examples
    --------
    >>> rule = MaxWindow(2)
    >>> rule.allowance(rule.advance(rule.advance(rule.start(), -3.0), -1.0))
    4.0
    """

    window: int = 10


@dataclass(frozen=True)
class Dai(_Windowed):
    """`MaxWindow` for the first step length, and Armijo's monotone test for shorter ones.

    Examples
    --------
    >>> memory = Dai().advance(Dai().start(), -3.0)
    >>> Dai().allowance(memory), Dai().backtracking_allowance(memory)
    (3.0, 0.0)
    """

    window: int = 10

    def backtracking_allowance(self, memory: Memory) -> float:
        return 0.0


@dataclass(frozen=True)
class ConvexCombination(_Windowed):
    """Compare with η times the largest of the last merits plus 1 − η times the current one.

    This is the rule of Amini, Ahookhosh and Nosratipour, (2.30) of Galli's thesis, with a fixed η.

    Parameters
    ----------
    eta : float in [0, 1), default 0.85
    window : int, default 10

    Examples
    --------
    >>> rule = ConvexCombination(0.5)
    >>> rule.allowance(rule.advance(rule.start(), -3.0))
    1.5
    """

    eta: float = 0.85
    _: KW_ONLY
    window: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("eta", self.eta, 0.0, 1.0)

    def allowance(self, memory: Memory) -> float:
        return self.eta * super().allowance(memory)


@dataclass(frozen=True)
class Controlled(_Windowed):
    """Galli's family (5.9), (5.14): allow min(g(Δ), B / ωᵏ), where `MaxWindow` allows Δ.

    g(Δ) is Δ^β above 1 and Δ^(1/β) below, so the rule depends on the units of f.

    Parameters
    ----------
    beta : float, default 2
        Above 1 it is more nonmonotone than `MaxWindow`, and below 1 less.
    window : int, default 10
    bound, omega : float, default 1e6 and 1.05
        B and ω > 1, which make the allowances summable.

    Examples
    --------
    >>> rule = Controlled(2)
    >>> [rule.allowance(rule.advance(rule.start(), change)) for change in (-3.0, -0.25)]
    [9.0, 0.5]
    """

    beta: float = 2.0
    _: KW_ONLY
    window: int = 10
    bound: float = 1e6
    omega: float = 1.05

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("beta", self.beta, above=True)
        checks.real("bound", self.bound, above=True)
        checks.real("omega", self.omega, 1.0, above=True)

    def allowance(self, memory: Memory) -> float:
        return controlled(
            super().allowance(memory), self.beta, self.bound * self.omega ** -memory[0]
        )


def controlled(delta: float, beta: float, cap: float) -> float:
    """min(g(Δ), cap), in Python so plain that Numba compiles it."""
    if delta > 1 and beta * math.log(delta) > math.log(max(cap, 1.0)):
        return cap
    return float(min(delta ** (beta if delta > 1 else 1 / beta), cap))


@dataclass(frozen=True)
class LiFukushima(Rule):
    """Allow a rise of εₖ = ε₀ decayᵏ whatever came before: a summable sequence.

    Parameters
    ----------
    initial : float, optional
        ε₀, in the units of f. By default the first step is monotone, and its decrease is ε₀.
    decay : float in (0, 1), default 0.9

    Examples
    --------
    >>> rule = LiFukushima(8.0, decay=0.5)
    >>> rule.allowance(rule.advance(rule.start(), -100.0))
    4.0
    """

    initial: float | None = None
    _: KW_ONLY
    decay: float = 0.9

    def __post_init__(self) -> None:
        if self.initial is not None:
            checks.real("initial", self.initial)
        checks.real("decay", self.decay, 0.0, 1.0, above=True)

    def start(self) -> Memory:
        return () if self.initial is None else (float(self.initial),)

    def allowance(self, memory: Memory) -> float:
        return memory[0] if memory else 0.0

    def advance(self, memory: Memory, change: float) -> Memory:
        return (self.decay * (memory[0] if memory else abs(change)),)
