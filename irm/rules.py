"""Nonmonotone rules: how far above the current merit a trial point may lie.

A rule keeps no merit values, only their differences, so a large constant in the objective costs
it no digits. It is immutable; what it remembers is a tuple of floats that the method carries.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from manifolds import _arguments

__all__ = ["Monotone", "ZhangHager"]

Memory = tuple[float, ...]


class Rule(ABC):
    @abstractmethod
    def start(self) -> Memory:
        """The memory at the first iterate."""

    @abstractmethod
    def allowance(self, memory: Memory) -> float:
        """The reference value minus the current merit; never negative."""

    @abstractmethod
    def advance(self, memory: Memory, change: float) -> Memory:
        """The memory after a step that changed the merit by `change`."""

    @abstractmethod
    def revalue(self, memory: Memory, change: float) -> Memory:
        """The memory after a new penalty parameter changed the current merit by `change`."""


@dataclass(frozen=True)
class Monotone(Rule):
    """Compare with the current merit: the test (5) of Fischer and Friedlander.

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

    def revalue(self, memory: Memory, change: float) -> Memory:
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
        _arguments.real("eta", self.eta, 0.0, 1.0)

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
