"""Inexact restoration as an optimizer of pymanopt."""

import inspect
import math
import time
from typing import TYPE_CHECKING, Any

from irm._front.solve import solve_smooth
from irm._front.start import Start, locate, prefer_native
from irm._io.extras import require
from irm._model.objective import Objective, UserObjective
from irm._model.products import Products
from irm._options import Options, require_known
from irm._result import Progress, Status
from irm.interop._pymanopt_options import OWN_OPTIONS, RUN_OPTIONS, shared_options
from manifolds._engine import Foreign
from manifolds._numerics.arrays import norm

if TYPE_CHECKING:
    from pymanopt.optimizers.optimizer import Optimizer
else:
    Optimizer = require("pymanopt.optimizers.optimizer", "pymanopt").Optimizer

__all__ = ["InexactRestoration"]

#: Pymanopt's default of `min_step_size`.
_DEFAULT_STEP = 1e-10
#: The fewest iterations in which a run that converges may fail to halve its gradient.
_PATIENCE = 10


class InexactRestoration(Optimizer):  # type: ignore[misc]
    """A replacement for ``pymanopt.optimizers.ConjugateGradient`` and its kin.

    Parameters
    ----------
    max_time, max_iterations, min_gradient_norm, min_step_size, max_cost_evaluations, \
verbosity, log_verbosity : number, optional
        Those of every optimizer of pymanopt, with the same defaults. A ``min_step_size`` above the
        default ends a run once it has stopped converging.
    **options
        ``rule``, ``direction``, ``verify``, ``second_order`` and ``rng`` of `irm.minimize`.
        Without ``rng`` a random start comes from NumPy's global state, as in pymanopt. The options
        that tune one of pymanopt's methods, such as ``beta_rule``, are accepted and have no effect.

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
        self._own = {name: options.pop(name) for name in OWN_OPTIONS if name in options}
        Options(**self._own)
        super().__init__(**shared_options(args, options))

    def run(self, problem: Any, *, initial_point: Any = None, **options: Any) -> Any:
        """Minimize a ``pymanopt.Problem``, and return pymanopt's ``OptimizerResult``.

        Its ``stopping_criterion`` says "min grad norm reached" on success, and only then. Of
        a simplex or a swarm as ``initial_point``, the point of least cost is the start. The
        `options` of pymanopt's own methods, such as ``Delta_bar``, have no effect.
        """
        require_known(options, ("initial_point", *RUN_OPTIONS))
        began, manifold = time.time(), problem.manifold
        if initial_point is None and "rng" not in self._own:
            initial_point = manifold.random_point()
        objective, foreign = _lent(problem)
        start = _start(problem, foreign, initial_point, self._own.get("rng"))
        self._initialize_log(optimizer_parameters=dict(self._own))
        previous, step_size, reason = start.site.x, math.nan, None
        pace = _Pace(self._min_step_size)

        def watch(now: Progress) -> bool:
            nonlocal previous, step_size, reason
            x = start.site.layout.pack(now.x, "x")
            previous, step_size = x, norm(x - previous)
            self._add_log_entry(
                iteration=now.nit, point=now.x, cost=now.fun, gradient_norm=now.optimality
            )
            reason = self._check_stopping_criterion(
                start_time=began,
                iteration=now.nit,
                step_size=step_size if pace.has_stalled(now, step_size) else math.inf,
                cost_evaluations=now.nfev,
            )
            return reason is not None

        is_identity = getattr(problem.preconditioner, "__module__", "") == "pymanopt.core.problem"
        settings = Options(
            gtol=self._min_gradient_norm,
            maxiter=int(min(self._max_iterations, 2**62)),
            max_time=max(self._max_time - (time.time() - began), 0.0),
            preconditioner=None if is_identity else problem.preconditioner,
            callback=watch,
            verbose=self._verbosity >= 2,
            **self._own,
        )
        result = solve_smooth(objective, *prefer_native(start, settings)).result
        if result.success:
            reason = (
                f"Terminated - min grad norm reached after {result.nit} iterations, "
                f"{time.time() - began:.2f} seconds."
            )
        elif result.status is Status.MAX_TIME:
            reason = f"Terminated - max time reached after {result.nit} iterations."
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


class _Pace:
    """Tells the short steps of a run that gets nowhere from those of one that converges."""

    def __init__(self, least_step: float) -> None:
        # The default guards pymanopt against a failed line search, which irm's stall test finds.
        self._least_step = least_step if least_step > _DEFAULT_STEP else 0.0
        #: The gradient's norm when it last halved, and the last iteration to do so or step far.
        self._norm, self._active = math.inf, 0

    def has_stalled(self, now: Progress, step: float) -> bool:
        """Whether the run's second half had only short steps, and never halved the gradient."""
        if now.optimality <= self._norm / 2:
            self._norm, self._active = now.optimality, now.nit
        if step >= self._least_step:
            self._active = now.nit
        return now.nit - self._active >= max(_PATIENCE, self._active)


def _lent(problem: Any) -> tuple[Objective, Foreign]:
    """The cost with the derivatives that were given, and the manifold as they need it."""
    # Pymanopt has no public way to ask which were given.
    euclidean, riemannian = _given(problem._euclidean_hessian), _given(problem._riemannian_hessian)
    is_riemannian = riemannian is not None or (
        problem._euclidean_gradient is None and problem._riemannian_gradient is not None
    )
    gradient = problem.riemannian_gradient if is_riemannian else _euclidean_gradient(problem)
    manifold = Foreign(problem.manifold, is_riemannian)
    # Without its outer wrapper, a Euclidean Hessian takes a vector in the form of the point.
    hessian = riemannian if is_riemannian else euclidean and euclidean.__wrapped__
    products = hessian and Products(lambda x, v: hessian(x, v), is_lent=True)
    return UserObjective(problem.cost, gradient, (), products), manifold


def _given(hessian: Any) -> Any:
    """`hessian` if the user wrote it. One by autodiff is dearer than a difference of gradients."""
    written = require("pymanopt.autodiff", "pymanopt").Function
    innermost = inspect.unwrap(hessian, stop=lambda function: isinstance(function, written))
    return hessian if isinstance(innermost, written) else None


def _euclidean_gradient(problem: Any) -> Any:
    """Differences stand in for a cost in plain NumPy, as written for Nelder–Mead or a swarm."""
    try:
        return problem.euclidean_gradient
    except NotImplementedError:
        return "3-point"


def _start(problem: Any, manifold: Foreign, given: Any, rng: Any) -> Start:
    """`given` is a point, or a simplex or swarm of them."""
    try:
        return locate(manifold, given, rng)
    except (ValueError, TypeError) as error:
        try:
            starts = [locate(manifold, point, rng) for point in given]
        except (ValueError, TypeError):
            starts = []
        if not starts:
            raise error from None
    return min(starts, key=lambda start: problem.cost(start.site.layout.export(start.site.x)))
