"""The options that every front end accepts, checked once."""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from irm._result import Progress
from irm.rules import Dai, MaxWindow, Rule, ZhangHager
from manifolds._numerics import checks
from manifolds._numerics.clock import Deadline

#: Each method of `minimize`, with its default rule.
METHODS = {
    "inexact-restoration": ZhangHager(0.99),
    "trust-region": MaxWindow(2),
    "newton": Dai(10),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `irm.minimize` for the meaning of each."""

    method: str = "inexact-restoration"
    rule: Rule = None  # type: ignore[assignment]  # None stands for the method's default
    direction: str | None = None
    preconditioner: Any = None
    feasible: bool = False
    shortcuts: bool = True
    theta_restart: bool = False
    verify: bool = True
    second_order: bool | None = None
    tol: float = 1e-8
    gtol: float | None = None
    ctol: float = 1e-8
    maxiter: int = 10_000
    #: A number becomes a `Deadline` at once, so that copies of the options share one clock.
    max_time: float | Deadline | None = None
    callback: Callable[[Progress], Any] | None = None
    verbose: bool | str = False
    checkpoint: str | os.PathLike[str] | None = None
    rng: Any = None

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        if self.rule is None:
            object.__setattr__(self, "rule", METHODS[self.method])
        if not isinstance(self.rule, Rule):
            raise TypeError(
                f"rule must be a rule such as irm.rules.ZhangHager(), got {self.rule!r}"
            )
        if self.direction is not None:
            checks.choice("direction", self.direction, ("lbfgs", "newton", "spectral"))
        names = "feasible", "shortcuts", "theta_restart", "verify"
        checks.switches(**{name: getattr(self, name) for name in names})
        if self.second_order not in (None, True, False):
            raise TypeError(f"second_order must be True, False or None, got {self.second_order!r}")
        checks.real("tol", self.tol, 0.0, 1.0)
        checks.real("ctol", self.ctol, above=True)
        checks.integer("maxiter", self.maxiter, 0)
        if self.gtol is not None:
            checks.real("gtol", self.gtol)
        if not isinstance(limit := self.max_time, Deadline):
            seconds = math.inf if limit in (None, math.inf) else checks.real("max_time", limit)
            object.__setattr__(self, "max_time", Deadline.after(seconds))
        if self.callback is not None:
            require_arguments("callback", self.callback, "progress")
        if not isinstance(self.verbose, int | np.bool_):
            checks.choice("verbose, if not True or False,", self.verbose, ("table", "bar"))
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise TypeError(f"checkpoint must be a path or None, got {self.checkpoint!r}")
        checks.generator(self.rng)

    @property
    def deadline(self) -> Deadline:
        return cast(Deadline, self.max_time)

    @property
    def starts_feasible(self) -> bool:
        """Whether the method restores its start before the first iteration."""
        return self.method != "trust-region"

    @property
    def seed(self) -> Any:
        """`rng`, for a problem whose runs repeat by default."""
        return 0 if self.rng is None else self.rng

    @classmethod
    def of(cls, given: Mapping[str, Any], **defaults: Any) -> "Options":
        """The keywords that a ready problem was `given`, over its own `defaults`."""
        require_known(given, [field.name for field in dataclasses.fields(cls)])
        return cls(**{**defaults, **given})


#: The options that the run loop reads, whatever the method.
LOOP_OPTIONS = ("maxiter", "max_time", "callback", "verbose", "checkpoint")


def require_known(given: Iterable[str], names: Sequence[str]) -> None:
    for name in given:
        if name not in names:
            raise TypeError(f"unknown option {name!r}; the options are {', '.join(names)}")


def require_arguments(name: str, function: Any, *arguments: str) -> None:
    """Check that `function` can be called with so many positional arguments."""
    checks.function(name, function)
    try:
        signature = inspect.signature(function)
    except (ValueError, TypeError):  # compiled functions often have none
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise TypeError(
            f"{name} is called as {name}({', '.join(arguments)}), got a function of {signature}"
        ) from None
