"""Where the derivatives of a user's function come from."""

import enum
import sys
from typing import TYPE_CHECKING, Any

from manifolds._numerics.lazy import Lazy

if TYPE_CHECKING:
    from manifolds._autodiff import tracing
else:
    tracing = Lazy("manifolds._autodiff.tracing")

__all__ = ["Source", "tracing", "untraced"]


class Source(enum.Enum):
    """Checkpoints store the values, so these must never change."""

    #: The user's `jac`.
    JAC = "jac"
    #: The function itself, which returns its value and its gradient.
    PAIR = "pair"
    AUTOGRAD = "autograd"
    DIFFERENCES = "differences"


def untraced(value: Any) -> Any:
    """The plain value of one that a user's cache has kept from a traced call."""
    tracer = sys.modules.get("autograd.tracer")
    return value if tracer is None else tracer.getval(value)
