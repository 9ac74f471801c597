"""Inexact restoration as an optimizer of pymanopt."""

import math
import time
from typing import TYPE_CHECKING, Any

from irm._extras import require
from irm._objective import Objective
from irm._options import Options
from irm._problem import Problem
from irm._result import Progress, Status
from irm._solve import solve
from manifolds._arrays import norm
from manifolds._foreign import locate_foreign

if TYPE_CHECKING:
    from pymanopt.optimizers.optimizer import Optimizer
else:
    Optimizer = require("pymanopt.optimizers.optimizer", "pymanopt").Optimizer

__all__ = ["InexactRestoration"]

_OWN_OPTIONS = ("rule", "direction", "verify", "rng")


class InexactRestoration(Optimizer):  # type: ignore[misc]
    """A replacement for ``pymanopt.optimizers.ConjugateGradient`` and its kin.

    Parameters
    ----------
    max_time, max_iterations, min_gradient_norm, min_step_size, max_cost_evaluations, \
verbosity, log_verbosity : number, optional
        Those of every optimizer of pymanopt, with the same defaults.
    **options
        ``rule``, ``direction``, ``verify`` and ``rng`` of `irm.minimize`. Without ``rng`` a random
        start comes from NumPy's global state, as in pymanopt.

    Examples
    --------
    >>> import pymanopt
    >>> sphere = pymanopt.manifolds.Sphere(2)
    >>> cost = pymanopt.function.autograd(sphere)(lambda x: 3 * x[0] + 4 * x[1])
    >>> result = InexactRestoration(verbosity=0, rng=0).run(pymanopt.Problem(sphere, cost))
    >>> round(result.cost, 9)
    -5.0
    """

    def __init__(self, *args: Any, **options: Any) -> None:
        self._own = {name: options.pop(name) for name in _OWN_OPTIONS if name in options}
        Options(**self._own)
        super().__init__(*args, **options)

    def run(self, problem: Any, *, initial_point: Any = None) -> Any:
        """Minimize a ``pymanopt.Problem``, and return pymanopt's ``OptimizerResult``.

        Its ``stopping_criterion`` says "min grad norm reached" on success, and only then.
        """
        began, manifold = time.time(), problem.manifold
        if initial_point is None and "rng" not in self._own:
            initial_point = manifold.random_point()
        # Pymanopt has no public way to ask which gradient was given.
        riemannian = (
            problem._euclidean_gradient is None and problem._riemannian_gradient is not None
        )
        gradient = problem.riemannian_gradient if riemannian else problem.euclidean_gradient
        site = locate_foreign(manifold, initial_point, self._own.get("rng"), riemannian)
        self._initialize_log(optimizer_parameters=dict(self._own))
        previous, step_size, reason = site.x, math.nan, None

        def watch(now: Progress) -> bool:
            nonlocal previous, step_size, reason
            x = site.layout.pack(now.x, "x")
            previous, step_size = x, norm(x - previous)
            self._add_log_entry(
                iteration=now.nit, point=now.x, cost=now.fun, gradient_norm=now.optimality
            )
            reason = self._check_stopping_criterion(
                start_time=began, iteration=now.nit, step_size=step_size, cost_evaluations=now.nfev
            )
            return reason is not None

        is_identity = getattr(problem.preconditioner, "__module__", "") == "pymanopt.core.problem"
        options = Options(
            gtol=self._min_gradient_norm,
            maxiter=int(min(self._max_iterations, 2**62)),
            preconditioner=None if is_identity else problem.preconditioner,
            callback=watch,
            verbose=self._verbosity >= 2,
            **self._own,
        )
        result = solve(Problem(Objective(problem.cost, gradient), options), site, options)
        if result.success:
            reason = (
                f"Terminated - min grad norm reached after {result.nit} iterations, "
                f"{time.time() - began:.2f} seconds."
            )
        elif result.status is not Status.CALLBACK:
            reason = f"Terminated - {result.message}"
        if self._verbosity >= 1:
            print(reason)
        return self._return_result(
            start_time=began,
            point=result.x,
            cost=result.fun,
            iterations=result.nit,
            stopping_criterion=reason,
            cost_evaluations=result.nfev,
            step_size=step_size,
            gradient_norm=result.optimality,
        )
