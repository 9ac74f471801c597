"""A manifold from its equation alone."""

from collections.abc import Callable
from typing import Any

from manifolds._base import BuiltIn, shape_argument
from manifolds._implicit.site import ImplicitSite
from manifolds._numerics import checks
from manifolds._numerics.layout import Layout


class Implicit(BuiltIn):
    """The solutions of H(x) = 0, with h(x) = ‖H(x)‖.

    Restoration is a damped Gauss–Newton method, and the tangent space is the null space of the
    Jacobian. The equations may be redundant and of any scale, but the rank of the Jacobian should
    be constant near the solution. A large Jacobian is only multiplied with, or found to be sparse.

    Parameters
    ----------
    H : callable
        ``H(x)`` gives a number or an array of any shape.
    shape : int or tuple of int, optional
        The shape of a point; by default that of the start.
    jac : callable or "3-point", optional
        ``jac(x)`` gives the Jacobian: dense or sparse of shape (m, n), with H and x flattened, or
        dense of shape (m, *shape), or a LinearOperator with `matvec` and `rmatvec`. By default it
        comes from autograd or, up to 1000 unknowns, from finite differences.
    dtype : {float, complex}, default float
        That of the points, if `shape` is given.

    Examples
    --------
    >>> import irm
    >>> ellipse = Implicit(lambda x: x[0] ** 2 / 4 + x[1] ** 2 - 1, shape=2)
    >>> round(irm.minimize(lambda x: x[0], manifold=ellipse, rng=0).fun, 9)
    -2.0
    """

    def __init__(
        self, H: Callable[[Any], Any], shape: Any = None, jac: Any = None, *, dtype: Any = float
    ) -> None:
        checks.function("H", H)
        checks.jacobian(jac)
        self._fun, self._jac = H, jac
        field = checks.field(dtype, float)
        layout = None if shape is None else Layout(shape_argument((shape,)), field)
        super().__init__(ImplicitSite, layout, f"{getattr(H, '__name__', 'H')}, shape={shape}")
