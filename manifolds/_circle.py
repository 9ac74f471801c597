"""Complex vectors whose entries have modulus 1."""

from manifolds._base import BuiltIn
from manifolds._numerics import checks
from manifolds._numerics.layout import Layout
from manifolds._site import WayBack
from manifolds._sphere import UnitSite


class CircleSite(UnitSite):
    span = "entry"
    way_back = WayBack.NEAREST


class ComplexCircle(BuiltIn):
    """Phases: the complex vectors whose entries have modulus 1, with h(z) = ‖|z| − 1‖.

    Parameters
    ----------
    n : int
        The number of entries.

    Examples
    --------
    >>> ComplexCircle(3).restore([3 + 4j, 2j, 5])
    array([0.6+0.8j, 0. +1.j , 1. +0.j ])
    """

    _stack_type = CircleSite

    def __init__(self, n: int) -> None:
        super().__init__(CircleSite, Layout((checks.integer("n", n),), complex), f"{n}")
