"""Hessian products on every kind of manifold, from each source, and the checks of a user's own."""

import numpy as np
import pymanopt
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess_prod

import irm
import manifolds as m
from irm import Status
from irm._front.start import locate
from irm._model.measure import ProjectedGradient
from irm._model.objective import UserObjective
from irm._model.problem import Problem
from irm._model.products import Products
from irm._options import Options
from irm.interop.pymanopt import InexactRestoration
from manifolds._numerics.arrays import flatten, unflatten

RNG = np.random.default_rng(0)
A = np.diag(np.arange(1.0, 7))
B = np.eye(6) + 0.1 * np.ones((6, 6)) + A / 10


class Ellipsoid(m.Manifold):
    shape = (6,)

    def restore(self, x):
        return x - B @ x * (x @ B @ x - 1) / (2 * np.sum((B @ x) ** 2))

    def project(self, y, v):
        return v - B @ y * (v @ B @ y) / np.sum((B @ y) ** 2)

    def infeasibility(self, x):
        return abs(x @ B @ x - 1)


MANIFOLDS = [
    m.Euclidean(3, 2),
    m.Sphere(5, radius=3),
    m.ComplexSphere(4),
    m.Oblique(3, 4),
    m.Stiefel(6, 3),
    m.Stiefel(4, 2, k=2),
    m.ComplexStiefel(4, 2),
    m.Grassmann(6, 2),
    m.ComplexGrassmann(5, 2),
    m.SpecialOrthogonalGroup(3, k=2),
    m.GeneralizedStiefel(6, 2, B),
    m.GeneralizedGrassmann(6, 2, B),
    m.Projectors(5, 2),
    m.Product(m.ComplexSphere(3), m.Stiefel(4, 2), m.Euclidean(2)),
    m.Product(m.Sphere(3), Ellipsoid()),
    m.Implicit(lambda x: np.array([np.sum(x**4) - 1, x[0] * x[1] - 0.1]), shape=5),
    Ellipsoid(),
]


def quartic(layout):
    """A function of the real coordinates with its derivatives, each in the user's layout."""
    w, c = np.random.default_rng(1).standard_normal((2, layout.size))
    mix = np.random.default_rng(2).standard_normal((layout.size, layout.size))

    def real(x):
        if isinstance(x, tuple):
            return np.concatenate([real(part) for part in x])
        return np.ravel(np.stack([np.real(x), np.imag(x)], -1) if np.iscomplexobj(x) else x)

    def shaped(v):
        return layout.unpack(unflatten(v, layout.like))

    return (
        lambda x: w @ (mix @ real(x)) ** 4 / 4 + c @ real(x),
        lambda x: shaped(mix.T @ (w * (mix @ real(x)) ** 3) + c),
        lambda x, v: shaped(mix.T @ (3 * w * (mix @ real(x)) ** 2 * (mix @ real(v)))),
    )


@pytest.mark.parametrize("source", ["hessp", "autograd", "gradients", "differences"])
@pytest.mark.parametrize("manifold", MANIFOLDS, ids=lambda manifold: type(manifold).__name__)
def test_a_product_is_the_derivative_of_the_projected_gradient(manifold, source):
    site = locate(manifold, None, 0).site
    layout, (fun, jac, hessp) = site.layout, quartic(site.layout)
    given = {"autograd": None, "differences": "3-point"}.get(source, jac)
    objective = UserObjective(fun, given, (), Products(hessp if source == "hessp" else None))
    problem = Problem(objective, Options(), ProjectedGradient())
    y = problem.visit(problem.restoration.reduce(site, patience=100)[0])
    hessian = problem.hessian(y)
    v, calls = (
        hessian.random(np.random.default_rng(3)),
        (objective.gateway.nfev, objective.gateway.njev),
    )

    def field(t):
        x = layout.export(y.site.x + t * v)
        for _ in range(3):
            x = manifold.restore(x)
        return layout.pack(manifold.project(x, jac(x)), "the gradient")

    expected = y.site.tangents.project((field(1e-5) - field(-1e-5)) / 2e-5)
    error = np.linalg.norm(flatten(hessian(v) - expected)) / np.linalg.norm(expected)
    assert error < {"differences": 1e-3}.get(source, 5e-5)
    if source in ("hessp", "autograd"):
        assert (objective.gateway.nfev, objective.gateway.njev) == calls


PYMANOPT = [
    pymanopt.manifolds.Sphere(6),
    pymanopt.manifolds.SpecialOrthogonalGroup(6),
    pymanopt.manifolds.SymmetricPositiveDefinite(6),
]


@pytest.mark.parametrize("manifold", PYMANOPT, ids=lambda manifold: type(manifold).__name__)
@pytest.mark.parametrize("form", ["euclidean", "riemannian"])
def test_a_problem_of_pymanopt_lends_its_hessian(manifold, form):
    wrap, products = pymanopt.function.numpy(manifold), []
    target = np.eye(6)[0] if isinstance(manifold, pymanopt.manifolds.Sphere) else np.eye(6)

    def hessian(x, v):
        products.append(v)
        if form == "euclidean":
            return 2 * A @ v
        ambient = 2 * A @ manifold.embedding(x, v)
        return manifold.euclidean_to_riemannian_hessian(x, 2 * A @ (x - target), ambient, v)

    problem = pymanopt.Problem(
        manifold,
        wrap(lambda x: np.vdot(x - target, A @ (x - target))),
        euclidean_gradient=wrap(lambda x: 2 * A @ (x - target)),
        **{f"{form}_hessian": wrap(hessian)},
    )
    result = InexactRestoration(direction="newton", verbosity=0, rng=1).run(problem)
    assert_allclose(result.point, target, atol=1e-6)
    assert len(products) > result.iterations and result.iterations < 25


def test_scipy_passes_hessp_on_and_survives_a_wrong_one():
    def solve(hessp):
        given = {"jac": rosen_der, "hessp": hessp, "options": {"direction": "newton"}}
        return scipy.optimize.minimize(rosen, [-1.2, 1], method=irm.scipy_method, **given)

    products = []
    result = solve(lambda x, v: products.append(v) or rosen_hess_prod(x, v))
    assert result.success and len(products) > result.nit
    with pytest.warns(RuntimeWarning, match="differences replace it"):
        assert_allclose(solve(lambda x, v: v).x, 1, atol=1e-6)


WRONG = {
    "has the wrong sign": lambda x, v: -2 * A @ v,
    "lacks a factor 2": lambda x, v: A @ v,
    "is not finite": lambda x, v: np.nan * v,
    "the Euclidean one": lambda x, v: 2 * (A @ v - (x @ A @ x) * v),
}
RAYLEIGH = {"fun": lambda x: x @ A @ x, "x0": np.ones(6), "jac": lambda x: 2 * A @ x}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_hessp_is_caught(fault):
    given = RAYLEIGH | {"hessp": WRONG[fault]}
    assert fault in str(irm.check_gradient(**given, manifold=m.Sphere(6)))
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1)
    for where in ({"manifold": m.Sphere(6)}, {"constraints": sphere}):
        result = irm.minimize(**given, **where)
        assert (result.status, result.nit) == (Status.BAD_GRADIENT, 0)
        assert result.message.startswith("hessp is wrong")
        assert irm.minimize(**given, **where, verify=False).fun == pytest.approx(1)


@pytest.mark.parametrize(
    "manifold", [m.Sphere(6), *PYMANOPT[1:]], ids=lambda manifold: type(manifold).__name__
)
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_a_right_hessp_passes(manifold, scale):
    given = {
        "fun": lambda x, a: np.vdot(x, a @ x) - scale * np.vdot(x, np.eye(6, x.size // 6)),
        "jac": lambda x, a: 2 * a @ x - scale * np.eye(6, x.size // 6).reshape(x.shape),
        "hessp": lambda x, v, a: 2 * a @ v,
        "args": (scale * A,),
    }
    assert irm.check_gradient(**given, manifold=manifold)
    assert irm.minimize(**given, manifold=manifold, rng=0).success


def test_a_kink_at_the_solution_does_not_blame_hessp():
    result = irm.minimize(
        lambda x: x @ x + np.sum(np.maximum(x, 0) ** 2),
        np.zeros(4),
        jac=lambda x: 2 * x + 2 * np.maximum(x, 0),
        hessp=lambda x, v: (2 + 2 * (x > 0)) * v,
    )
    assert result.success


def test_mistakes_in_the_arguments():
    with pytest.raises(TypeError, match=r"hessp is called as hessp\(x, v\)"):
        irm.minimize(**RAYLEIGH, hessp=lambda x: A)
    with pytest.raises(ValueError, match=r"the value of hessp must have shape \(6,\)"):
        irm.minimize(**RAYLEIGH, hessp=lambda x, v: A)
    with pytest.raises(TypeError, match="second_order must be True, False or None"):
        irm.minimize(**RAYLEIGH, second_order="yes")


def test_differences_replace_a_second_derivative_that_is_not_finite():
    result = irm.minimize(lambda x: np.linalg.norm(x) ** 4 - x @ x, np.zeros(3))
    assert result.success and result.fun == pytest.approx(-0.25)
