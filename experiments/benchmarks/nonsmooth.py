"""Bounds and convex terms on manifolds, and large boxes, beside other solvers."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
import pymanopt
import scipy.optimize
from pymanopt.optimizers.line_search import AdaptiveLineSearcher
from pystop.manifold import Stiefel as PyStopStiefel
from pystop.solver import SLPG, SLPG_l21
from scipy.optimize import Bounds, LinearConstraint
from threadpoolctl import threadpool_limits

import irm
import manifolds
from experiments.benchmarks._measure import measure, show, summarize
from experiments.problems import nonsmooth

#: A solver has reached a value when it is within this share of it, at a point of the manifold.
CLOSE = 1e-3
#: A solver that has not reached it by then has lost anyway.
SECONDS = 20


class Reached(Exception):
    """It ends a peer's run from within its objective."""


class Penalty(NamedTuple):
    """The weight times the sum of the sizes of the entries, or of the lengths of the rows."""

    weight: float
    by_rows: bool = False

    def sizes(self, x):
        return np.linalg.norm(x, axis=1, keepdims=True) if self.by_rows else np.abs(x)

    def __call__(self, x):
        return self.weight * self.sizes(x).sum()


class Race:
    """The cost for a solver, which ends the run once f + u at the nearest frame is low enough."""

    def __init__(self, cost, penalty, goal):
        self.cost, self.penalty, self.goal, self.began = cost, penalty, goal, time.perf_counter()

    def __call__(self, x):
        value, gradient = self.cost(x)
        if not np.isfinite(value) or time.perf_counter() - self.began > SECONDS:
            raise Reached(False)
        # The first two tests spare the solver the time of the last one.
        if value + self.penalty(x) <= self.goal and abs(np.vdot(x, x) / x.shape[1] - 1) < 0.01:
            frame = manifolds.Stiefel(*x.shape).restore(x)
            if self.cost(frame)[0] + self.penalty(frame) <= self.goal:
                raise Reached(True)
        return value, gradient


def shrunk(v, amount):
    return np.sign(v) * np.maximum(np.abs(v) - amount, 0)


def with_irm(cost, penalty, x0):
    term = (
        irm.prox.GroupL1("rows", penalty.weight) if penalty.by_rows else irm.prox.L1(penalty.weight)
    )
    return irm.minimize_composite(cost, x0, term, manifold=manifolds.Stiefel(*x0.shape), jac=True)


def with_slpg(cost, penalty, x0):
    given = {"Xinit": x0, "maxit": 10**5, "gtol": 1e-10, "verbosity": 0}
    if penalty.by_rows:
        SLPG_l21(cost, PyStopStiefel(*x0.shape), gamma=penalty.weight, **given)
    else:
        SLPG(
            cost, PyStopStiefel(*x0.shape), prox=lambda v, t: shrunk(v, t * penalty.weight), **given
        )


def with_smoothing(cost, penalty, x):
    """Conjugate gradients on Huber's function, whose corner gets ten times as sharp each round."""
    manifold, last, weight = pymanopt.manifolds.Stiefel(*x.shape), [None, None], penalty.weight

    def both(width, x):
        if x is not last[0]:
            (value, gradient), slope = cost(x), x / np.maximum(penalty.sizes(x), width)
            huber = np.vdot(slope, x - slope * width / 2)
            last[:] = x, (value + weight * huber, gradient + weight * slope)
        return last[1]

    wrap, search = pymanopt.function.numpy(manifold), AdaptiveLineSearcher(max_iterations=50)
    for width in np.logspace(-1, -8, 8) / np.sqrt(len(x)):
        f, gradient = (wrap(lambda x, i=i, width=width: both(width, x)[i]) for i in (0, 1))
        limits = {"min_gradient_norm": weight * width * x.size / 10, "max_iterations": 3000}
        solver = pymanopt.optimizers.ConjugateGradient(line_searcher=search, verbosity=0, **limits)
        problem, last[0] = pymanopt.Problem(manifold, f, euclidean_gradient=gradient), None
        x = solver.run(problem, initial_point=x).point


def with_tangent_steps(cost, penalty, x):
    """The other design: Chen, Ma, So and Zhang's proximal step in the tangent space.

    It has spectral step lengths and a nonmonotone search, and solves for the multipliers of each
    step by semismooth Newton steps.
    """
    p, weight = x.shape[1], penalty.weight
    (value, gradient), s, manifold = cost(x), np.zeros((p, p)), manifolds.Stiefel(*x.shape)
    past, t = [value + weight * np.abs(x).sum()], 1 / np.linalg.norm(gradient)
    swap = np.eye(p * p).reshape(p, p, -1).swapaxes(0, 1).reshape(p * p, -1) + np.eye(p * p)
    for _ in range(10**5):
        for _ in range(10):
            end = shrunk(x - t * (gradient - x @ s), t * weight)
            misfit = (half := x.T @ (end - x)) + half.T
            if (size := np.linalg.norm(misfit)) <= 0.1 * np.sum((end - x) ** 2) + 1e-14:
                break
            blocks = x.T @ ((end != 0).T[:, :, None] * x)
            system = swap @ scipy.linalg.block_diag(*blocks) @ swap / 2
            system += (min(size, 0.1) + 1e-8) * np.eye(p * p)
            s -= np.linalg.solve(system, misfit.ravel()).reshape(p, p) / t
        for share in 0.5 ** np.arange(20):
            new = manifold.restore(x + share * (end - x))
            value, following = cost(new)
            if (value := value + weight * np.abs(new).sum()) < max(past[-5:]):
                break
        step = new - x
        t = np.vdot(step, step) / (abs(np.vdot(step, following - gradient - step @ s)) + 1e-300)
        x, gradient = new, following
        past.append(value)


RIVALS = {
    "irm": with_irm,
    "SLPG": with_slpg,
    "smoothing": with_smoothing,
    "tangent steps": with_tangent_steps,
}


def race(name, cost, penalty, x0):
    """The time until each solver is about as low as irm ends, from the same start."""
    began, result = time.perf_counter(), with_irm(cost, penalty, x0)
    print(
        f"{name}: {result.status.value} at {result.fun:.6f} with {np.mean(result.x == 0):.2f} "
        f"zeros, in {result.nfev} calls and {time.perf_counter() - began:.2f} s"
    )

    def run(solver, goal, meter):
        try:
            with np.errstate(all="ignore"):
                solver(Race(meter(cost), penalty, goal), penalty, x0)
        except Reached as end:
            return end.args[0]
        return False

    able = {k: s for k, s in RIVALS.items() if not (penalty.by_rows and s is with_tangent_steps)}
    goal = result.fun + CLOSE * abs(result.fun)
    times = measure({k: partial(run, s, goal) for k, s in able.items()}, bool, memory=False)
    show(name, times)
    return name, times


def sparse_frames(quick):
    """Modes start at random, and principal components at the plain ones."""
    table = {}
    for n, p, mu in [*nonsmooth.COMPRESSED_MODES, (2000, 20, 0.1)][: 1 if quick else None]:
        x0, cost = manifolds.Stiefel(n, p).random_point(0), nonsmooth.kinetic_energy(n)
        table.update([race(f"modes {n} × {p}, {mu}", cost, Penalty(mu), x0)])
    for n, p, *weights in () if quick else ((300, 5, 15, 70), (2000, 10, 40, 200)):
        cost = nonsmooth.variance(50, n)
        x0 = np.linalg.eigh(cost(np.eye(n))[1])[1][:, :p].copy()
        for kind, penalty in zip(
            ("entries", "rows"), map(Penalty, weights, (False, True)), strict=True
        ):
            table.update([race(f"PCA {n} × {p}, sparse {kind}", cost, penalty, x0)])
    for peer in list(RIVALS)[1:]:
        summarize({name: row for name, row in table.items() if peer in row}, "irm", [peer])


def timed(name, cost, **options):
    began = time.perf_counter()
    result = irm.minimize(cost, jac=True, bounds=Bounds(0, np.inf), **options)
    seconds = time.perf_counter() - began
    if name:
        outcome = f"{result.status.value}, f = {result.fun:.6g}"
        print(f"{name:36}{seconds:8.2f} s{result.nfev:6} calls, {outcome}", flush=True)
    return result, seconds


def nonnegative(quick):
    for n, p in ((70, 14), (10_000, 10))[: 1 if quick else None]:
        found, slowest, starts = 0, 0.0, 2 if quick else 20
        for seed in range(starts):
            cost, answer = nonsmooth.planted(n, p, seed)
            result, seconds = timed("", cost, manifold=manifolds.Stiefel(n, p), rng=seed)
            found += result.success and np.abs(result.x - answer).max() < 1e-6
            slowest = max(slowest, seconds)
        print(f"planted frames {n} × {p}: {found} of {starts} found, in at most {slowest:.2f} s")
    for seed in () if quick else range(5):
        cost = nonsmooth.variance(100, 1000, seed)
        timed("nonnegative PCA 1000 × 10", cost, manifold=manifolds.Stiefel(1000, 10), rng=seed)
    for n in (100,) if quick else (100, 500):
        cost, sums = nonsmooth.weighted_distance(n)
        given = {"x0": np.full((n, n), 1 / n), "constraints": LinearConstraint(sums, 1, 1)}
        timed(f"doubly stochastic {n} × {n}", cost, **given)


def box(name, cost, x0, bounds):
    """Both run until the projected gradient is 1e-6 of the first."""

    def residual(x, gradient):
        is_held = ((x <= bounds.lb) & (gradient > 0)) | ((x >= bounds.ub) & (gradient < 0))
        return np.linalg.norm(gradient * ~is_held)

    gtol = 1e-6 * residual(x0, cost(x0)[1])

    def ours(meter):
        return irm.minimize(meter(cost), x0, jac=True, bounds=bounds, gtol=0.9 * gtol).x

    def theirs(meter):
        def watched(x):
            value, gradient = meter(cost)(x)
            if residual(x, gradient) <= gtol:
                raise Reached(x)
            return value, gradient

        limits = {"ftol": 0, "gtol": 0, "maxiter": 10**4}
        try:
            return scipy.optimize.minimize(watched, x0, jac=True, bounds=bounds, options=limits).x
        except Reached as end:
            return end.args[0]

    solvers = {"irm": ours, "L-BFGS-B": theirs}
    times = measure(solvers, lambda x: residual(x, cost(x)[1]) <= gtol, memory=False)
    show(name, times)
    return name, times


def main(quick=False):
    with threadpool_limits(1):  # or SciPy's threads fight with NumPy's, at five times the cost
        table = dict(box(*problem) for problem in nonsmooth.boxes(900 if quick else 20_000))
    summarize(table, "irm", ["L-BFGS-B"])
    nonnegative(quick)
    sparse_frames(quick)
