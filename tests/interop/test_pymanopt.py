"""Pymanopt's manifolds and problems, against pymanopt's own optimizers."""

import inspect
import subprocess
import sys

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt import manifolds as pm
from pymanopt.optimizers import ConjugateGradient, SteepestDescent
from pymanopt.optimizers.optimizer import OptimizerResult
from scipy.optimize import Bounds

import irm
from irm.interop.pymanopt import InexactRestoration
from manifolds import ComplexStiefel, Oblique
from manifolds._engine import Foreign, site_of

SPAN = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 3)))[0]
MANIFOLDS = [
    pm.ComplexCircle(5),
    pm.ComplexEuclidean(3, 2),
    pm.ComplexGrassmann(6, 2),
    pm.Elliptope(6, 3),
    pm.Euclidean(3, 2),
    pm.FixedRankEmbedded(7, 5, 2),
    pm.Grassmann(6, 2),
    pm.HermitianPositiveDefinite(3),
    pm.Oblique(3, 4),
    pm.PoincareBall(3),
    pm.PoincareBall(3, k=2),
    pm.Positive(3, 2),
    pm.Product([pm.Sphere(3), pm.Grassmann(12, 3)]),
    pm.Product([pm.FixedRankEmbedded(5, 4, 2), pm.SymmetricPositiveDefinite(2), pm.Sphere(3)]),
    pm.PSDFixedRank(6, 2),
    pm.PSDFixedRankComplex(5, 2),
    pm.SkewSymmetric(4),
    pm.SpecialHermitianPositiveDefinite(3),
    pm.SpecialOrthogonalGroup(4),
    pm.SpecialOrthogonalGroup(3, k=2),
    pm.Sphere(5),
    pm.SphereSubspaceComplementIntersection(SPAN),
    pm.SphereSubspaceIntersection(SPAN),
    pm.Stiefel(6, 3),
    pm.Stiefel(5, 2, k=2),
    pm.Symmetric(4),
    pm.SymmetricPositiveDefinite(4),
    pm.UnitaryGroup(3),
]
QUOTIENTS = (
    pm.Grassmann,
    pm.ComplexGrassmann,
    pm.Elliptope,
    pm.PSDFixedRank,
    pm.PSDFixedRankComplex,
)


def draw(manifold, seed):
    np.random.seed(seed)  # noqa: NPY002
    return manifold.random_point()


def embed(manifold, x):
    """A vector that is the same for all representatives of a point."""
    if isinstance(manifold, pm.Product):
        return anp.concatenate([embed(m, x[i]) for i, m in enumerate(manifold.manifolds)])
    if isinstance(manifold, pm.FixedRankEmbedded):
        return anp.ravel(x[0] * x[1] @ x[2])
    return anp.ravel(x @ anp.conj(x).T if isinstance(manifold, QUOTIENTS) else x)


def misfit(manifold):
    """A weighted distance from a point near the manifold, as a function and a pymanopt problem."""
    target, rng = embed(manifold, draw(manifold, 1)), np.random.default_rng(2)
    target = target + 0.01 * rng.standard_normal(target.size)
    weights = rng.uniform(1, 3, target.size)

    def cost(x):
        error = embed(manifold, x) - target
        return anp.sum(weights * anp.real(error * anp.conj(error)))

    def unpacked(*parts):
        if not isinstance(manifold, pm.Product):
            return cost(parts if len(parts) > 1 else parts[0])
        parts = iter(parts)
        sizes = manifold.point_layout
        return cost([next(parts) if k == 1 else [next(parts) for _ in range(k)] for k in sizes])

    return cost, pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(unpacked))


def test_every_class_is_covered():
    assert {type(manifold).__name__ for manifold in MANIFOLDS} == set(pm.__all__)


@pytest.mark.parametrize("manifold", MANIFOLDS, ids=lambda m: type(m).__name__)
def test_each_manifold_reaches_pymanopts_value(manifold):
    (cost, problem), x0 = misfit(manifold), draw(manifold, 3)
    result = irm.minimize(cost, x0, manifold=manifold)
    assert result.success, result.message
    assert result.constr_violation < 1e-12
    assert result.fun == pytest.approx(cost(result.x), rel=1e-12)
    assert irm.minimize(cost, manifold=manifold, direction="spectral", rng=0).success
    assert irm.check_gradient(cost, x0, manifold=manifold)

    replaced = InexactRestoration(verbosity=0).run(problem, initial_point=x0)
    assert type(replaced) is OptimizerResult
    assert "min grad norm" in replaced.stopping_criterion
    assert replaced.cost == pytest.approx(result.fun, abs=1e-9)

    if isinstance(manifold, pm.UnitaryGroup):  # pymanopt's own gradient is not tangent there
        native = irm.minimize(cost, x0, manifold=ComplexStiefel(3, 3))
        assert result.fun == pytest.approx(native.fun, abs=1e-9)
        return
    peer = ConjugateGradient
    if isinstance(manifold, pm.PoincareBall):  # no transport, and from x0 it runs off to infinity
        peer, x0 = SteepestDescent, 0.9 * draw(manifold, 1)
    with np.errstate(all="ignore"):
        theirs = peer(verbosity=0).run(problem, initial_point=x0)
    assert result.fun == pytest.approx(np.real(theirs.cost), abs=1e-7)


@pytest.mark.parametrize("manifold", MANIFOLDS, ids=lambda m: type(m).__name__)
def test_a_tangent_stays_as_it_is(manifold):
    site, rng = site_of(Foreign(manifold), draw(manifold, 3), "x"), np.random.default_rng(0)
    like = site.forms.vectors.like
    tangent = site.tangents.project(rng.standard_normal(like.shape).astype(like.dtype))
    assert_allclose(site.tangents.project(tangent), tangent, atol=1e-12)
    assert_allclose(site.metric.transport(site.metric, tangent), tangent, atol=1e-12)


@pytest.mark.parametrize("seed", [6, 24, 26])
def test_the_elliptope_from_other_starts(seed):
    manifold = pm.Elliptope(6, 3)
    cost, x0 = misfit(manifold)[0], draw(manifold, seed)
    result = irm.minimize(cost, x0, manifold=manifold)
    columns = irm.minimize(lambda x: cost(x.T), x0.T, manifold=Oblique(3, 6))
    assert result.success and result.fun == pytest.approx(columns.fun, abs=1e-12)


def rayleigh(decades=4, **given):
    manifold, scales = pm.Sphere(60), np.logspace(0, decades, 60)
    wrap = pymanopt.function.numpy(manifold)
    gradient = wrap(lambda x: 2 * (scales * x - (x @ (scales * x)) * x))
    cost = wrap(lambda x: x @ (scales * x))
    return pymanopt.Problem(manifold, cost, riemannian_gradient=gradient, **given), scales


def run(problem, **options):
    return InexactRestoration(**{"verbosity": 0, "rng": 0} | options).run(problem)


def test_riemannian_gradient_and_preconditioner():
    problem, scales = rayleigh()
    plain = run(problem, max_iterations=5000, direction="lbfgs")
    helped = run(rayleigh(preconditioner=lambda x, v: v / scales)[0])
    assert (plain.cost, helped.cost) == pytest.approx((1, 1), abs=1e-10)
    assert helped.iterations < plain.iterations / 4
    assert helped.gradient_norm == pytest.approx(
        np.linalg.norm(problem.riemannian_gradient(helped.point))
    )


def test_riemannian_gradient_in_another_metric():
    manifold, data = pm.SymmetricPositiveDefinite(3), np.diag([1e-3, 1.0, 50.0])
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda x: np.linalg.slogdet(x)[1] + np.trace(np.linalg.solve(x, data))),
        riemannian_gradient=wrap(lambda x: x - data),
    )
    assert_allclose(run(problem, min_gradient_norm=1e-9).point, data, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_iterations": 3}, "max iterations"),
        ({"max_cost_evaluations": 7}, "max cost evals"),
        ({"max_time": 0}, "max time"),
        ({"min_step_size": 0.1}, "min step_size"),
        ({"min_gradient_norm": 1e-2}, "min grad norm"),
    ],
)
def test_constructor_options(options, words):
    assert words in run(rayleigh()[0], **options).stopping_criterion


def test_log_and_verbosity(capsys):
    result = run(rayleigh()[0], log_verbosity=1)
    assert result.log["iterations"]["iteration"] == list(range(1, result.iterations + 1))
    assert result.log["iterations"]["cost"][-1] == result.cost
    assert capsys.readouterr().out == ""
    run(rayleigh()[0], verbosity=1)
    assert capsys.readouterr().out.startswith("Terminated")


def test_starts():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (irm.minimize(anp.sum, manifold=pm.Stiefel(4, 2), rng=5) for _ in range(2))
    assert np.array_equal(first.x, second.x)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert_allclose(
        irm.minimize(lambda x: x[0], [3, 4], manifold=pm.Sphere(2)).x, [-1, 0], atol=1e-7
    )
    with pytest.raises(ValueError, match="x0 must lie in"):
        irm.minimize(anp.trace, -np.eye(2), manifold=pm.SymmetricPositiveDefinite(2))
    with pytest.raises(ValueError, match=r"x0 must have shape \(3,\)"):
        irm.minimize(anp.sum, [1, 0], manifold=pm.Sphere(3))


def test_constraints():
    weights = np.array([3.0, -1, 4, -2])
    options = {"bounds": Bounds(0, np.inf), "rng": 0}
    result = irm.minimize(lambda x: -weights @ x, manifold=pm.Sphere(4), **options)
    assert_allclose(result.x, [0.6, 0, 0.8, 0], atol=1e-8)
    with pytest.raises(ValueError, match="cannot be combined with pymanopt's"):
        irm.minimize(anp.trace, manifold=pm.Elliptope(3, 2), **options)


def test_the_bridge_loads_on_use():
    code = """
import irm, sys
assert "pymanopt" not in sys.modules
sys.modules.update(jax=None, torch=None)  # or pymanopt would spend seconds on importing them
irm.interop.pymanopt.Optimizer
"""
    subprocess.run([sys.executable, "-c", code], check=True)


OPTIMIZERS = [getattr(pymanopt.optimizers, name) for name in pymanopt.optimizers.__all__]


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


@pytest.mark.parametrize("optimizer", [o for o in OPTIMIZERS if isinstance(o, type)])
def test_the_options_of_every_optimizer(optimizer):
    own, problem = defaults(optimizer), rayleigh(decades=2)[0]
    by_name = InexactRestoration(**own, verbosity=0, rng=0).run(problem, **defaults(optimizer.run))
    assert by_name.cost == pytest.approx(1)
    assert InexactRestoration(*own.values(), verbosity=0, rng=0).run(problem).cost == by_name.cost


@pytest.mark.parametrize(
    "args",
    [
        (100, 3),
        ("FletcherReeves", np.inf, None, 100, 3),
        (pymanopt.optimizers.line_search.AdaptiveLineSearcher(), 100, 3),
        (3, 0.1, 1.0, 0.1, False, 1e3, 100, 3),
        (5000, 3, 1, 2, 0.5),
        (5000, 3, 40),
    ],
)
def test_a_limit_given_by_position(args):
    result = InexactRestoration(*args, verbosity=0, rng=0).run(rayleigh()[0])
    assert result.iterations == 3 and "max iterations" in result.stopping_criterion


def test_unknown_options_are_rejected():
    with pytest.raises(TypeError, match="unknown option 'beta'"):
        InexactRestoration(beta=1)
    with pytest.raises(TypeError, match="unknown option 'Delta'"):
        InexactRestoration().run(rayleigh()[0], Delta=1)
    with pytest.raises(TypeError, match="beta_rule is given twice"):
        InexactRestoration("PolakRibiere", beta_rule="HagerZhang")


def test_a_swarm_and_a_cost_without_a_gradient():
    sphere = pm.Sphere(2)
    problem = pymanopt.Problem(sphere, pymanopt.function.numpy(sphere)(lambda x: x[1] - x[0] ** 2))
    swarm = [np.array([0.6, 0.8]), np.array([-0.8, -0.6]), np.array([1.0, 0])]
    result = InexactRestoration(verbosity=0).run(problem, initial_point=swarm)
    assert_allclose(result.point, [-(0.75**0.5), -0.5], atol=1e-6)
    with pytest.raises(ValueError, match=r"shape \(2,\), got \(3,\)"):
        InexactRestoration().run(problem, initial_point=np.ones(3))


@pytest.mark.parametrize("options", [{"min_gradient_norm": 1e-10}, {"min_step_size": 1e-5}])
def test_short_steps_do_not_end_a_run_that_converges(options):
    result = run(rayleigh()[0], max_iterations=5000, direction="lbfgs", **options)
    assert "min grad norm" in result.stopping_criterion
    assert result.step_size < options.get("min_step_size", 1e-10)
