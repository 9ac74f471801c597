"""The one gateway to a user's function: it calls, counts, and knows where derivatives come from."""

import enum
import re
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from manifolds._autodiff.differences import MAX_DIFFERENCES
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS
from manifolds._numerics.lazy import Lazy

if TYPE_CHECKING:
    from manifolds._autodiff import tracing
else:
    tracing = Lazy("manifolds._autodiff.tracing")

__all__ = ["ESCAPED", "OUTSIDE", "Gateway", "tracing"]

#: Why autograd is given up when its derivative contradicts differences.
ESCAPED = "part of it escapes the trace"
#: What a call gives at a point outside the function's domain.
OUTSIDE = object()
#: How `math` words a domain error. From Python 3.14 on, that depends on the function.
_DOMAIN_ERROR = re.compile(
    r"math domain error$|expected (a (positive|nonnegative|finite) input|argument value "
    r"|a number (in range from|between) -1 |a noninteger or positive integer)"
)


class Source(enum.Enum):
    """Checkpoints store the values, so these must never change."""

    #: The user's `jac`.
    JAC = "jac"
    #: The function itself, which returns its value and its gradient.
    PAIR = "pair"
    AUTOGRAD = "autograd"
    DIFFERENCES = "differences"


class Gateway:
    """`jac` is a function, True if `fun` returns the derivative too, None for autograd, or a text.

    Any text asks for differences. They also replace autograd where that fails, if there are at most
    `most_differences` unknowns.
    """

    def __init__(
        self,
        name: str,
        fun: Callable[..., Any],
        jac: Any,
        args: tuple[Any, ...] = (),
        most_differences: float = MAX_DIFFERENCES,
    ) -> None:
        self.name, self.most_differences = name, most_differences
        self._fun, self._jac, self._args = fun, jac, args
        if callable(jac):
            self.source = Source.JAC
        elif isinstance(jac, str):
            self.source = Source.DIFFERENCES
        else:
            self.source = Source.PAIR if jac else Source.AUTOGRAD
        #: The calls of the function, and the derivatives that were computed.
        self.nfev = self.njev = 0
        #: The relative precision of the numbers that the function returns.
        self.precision = EPS
        #: Why differences stand in for autograd, once they do.
        self.fallback_reason = ""
        #: Whether a run has followed a trace that part of the function escapes.
        self.has_escaped = False

    @property
    def source(self) -> Source:
        return self._source

    @source.setter
    def source(self, source: Source) -> None:
        """Every evaluation reads the four answers, so they are plain attributes."""
        self._source = source
        self.has_jac, self.gives_both = source is Source.JAC, source is Source.PAIR
        self.is_traced = source is Source.AUTOGRAD
        self.is_by_differences = source is Source.DIFFERENCES

    def __call__(self, point: Any) -> Any:
        """The function's output as it is. A trace calls this."""
        clock.check()
        self.nfev += 1
        return self._fun(point, *self._args)

    def plain(self, point: Any) -> Any:
        """The output at a plain point, or `OUTSIDE` if `math` raises where NumPy would give NaN.

        The first call shows every error, since it may be a mistake in the function.
        """
        try:
            output = self(point)
        except (OverflowError, ValueError) as error:
            is_outside = isinstance(error, OverflowError) or _DOMAIN_ERROR.match(str(error))
            if self.nfev == 1 or not is_outside:
                raise
            return OUTSIDE
        # A user's cache may have kept a value from a traced call.
        tracer = sys.modules.get("autograd.tracer")
        return output if tracer is None or type(output) is float else tracer.getval(output)

    def derivative(self, point: Any) -> Any:
        """The output of the user's `jac`."""
        return self._jac(point, *self._args)

    @property
    def gradient_error(self) -> float:
        """The relative error of a gradient. Central differences lose a third of the digits."""
        return float(self.precision ** (2 / 3 if self.is_by_differences else 1))

    def count(self, nfev: int = 0, njev: int = 0) -> None:
        """Add work that was done for the function in another way than by calling it."""
        self.nfev += nfev
        self.njev += njev

    def restart_count(self) -> None:
        self.nfev = self.njev = 0

    def coarsen(self, precision: float) -> None:
        """The function's values have turned out to be no more precise than this."""
        self.precision = max(self.precision, precision)

    def note_escape(self) -> None:
        self.has_escaped = self.is_traced

    def abandon_autograd(self, reason: str, unknowns: int, derivative: str = "gradient") -> None:
        """Go over to finite differences, or refuse a problem that is too large for them."""
        if unknowns > self.most_differences:
            raise ValueError(
                f"autograd cannot differentiate {self.name} ({reason}), and with {unknowns} "
                f"unknowns finite differences would take {2 * unknowns} calls each time. Pass its "
                f"{derivative} as jac=..., accept the cost with jac='3-point', or rewrite that "
                "call: `A @ x` is traced, but not `A.dot(x)`, and `autograd.numpy.array` is, but "
                "not `numpy.array`. Functions written in JAX or PyTorch need the helpers in "
                "irm.interop"
            )
        self.source, self.fallback_reason = Source.DIFFERENCES, reason
