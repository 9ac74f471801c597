"""Objectives from JAX and PyTorch."""

import subprocess
import sys
from functools import partial

import cloudpickle
import jax
import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor
from numpy.testing import assert_allclose

import irm
import manifolds as m

jax.config.update("jax_enable_x64", True)

Z = np.random.default_rng(0).standard_normal((6, 12)).view(complex)
H = Z + Z.conj().T


@pytest.fixture(params=["jax", "torch"])
def library(request):
    return request.getfixturevalue("torch") if request.param == "torch" else jax


def test_frameworks(library):
    name = library.__name__
    h = library.numpy.asarray(H) if name == "jax" else library.tensor(H)

    def cost(x, weight):
        return (x[0].conj() * (h @ x[0])).sum().real + weight * x[1][0]

    objective = getattr(irm.interop, name).value_and_grad(cost)
    manifold = m.Product(m.ComplexStiefel(6, 2), m.Sphere(3), m.Euclidean(1))
    result = irm.minimize(objective, manifold=manifold, jac=True, args=2.0, rng=0)
    assert result.success
    assert result.fun == pytest.approx(np.linalg.eigvalsh(H)[:2].sum() - 2, abs=1e-12)

    hessp, v = getattr(irm.interop, name).hessp(cost), manifold.random_point(1)
    for found, right in zip(hessp(result.x, v, 2.0), (2 * H @ v[0], 0, 0), strict=True):
        assert_allclose(found, right, atol=1e-12)
    assert not getattr(irm.interop, name).hessp(lambda x: x.sum())(v[1], v[1]).any()
    given = {"jac": True, "hessp": hessp, "args": 2.0, "rng": 0, "direction": "newton"}
    newton = irm.minimize(objective, manifold=manifold, **given)
    assert newton.success and newton.fun == pytest.approx(result.fun, abs=1e-12)


@pytest.mark.parametrize("outside", [float, np.float32, "tensor"])
@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_a_constant_marks_points_outside_the_domain(library, outside, value):
    arrays, refused = jax.numpy if library is jax else library, []

    def cost(x):
        if x[0] <= 0:
            refused.append(x)
            return arrays.asarray(value) if outside == "tensor" else outside(value)
        return 50 * x[0] - arrays.log(x[0])

    options = {"jit": False} if library is jax else {}
    objective = getattr(irm.interop, library.__name__).value_and_grad(cost, **options)
    result = irm.minimize(objective, [0.5], jac=True)
    assert result.success and refused and result.x == pytest.approx([0.02])


def test_a_finite_value_cut_off_from_the_point_is_refused(torch):
    detached = irm.interop.torch.value_and_grad(lambda x: x.detach().sum())
    with pytest.raises(TypeError, match="depends on x"):
        irm.minimize(detached, [1.0], jac=True)


@pytest.mark.slow
def test_workers_keep_double_precision(library, monkeypatch, request):
    if library is jax:
        centre = jax.numpy.array([0.1, 1 / 3])
        helped = irm.interop.jax.value_and_grad(lambda x, c: ((x - c) ** 2).sum())

        def cost(x, c=centre):  # this array is not the helper's own
            return helped(x, c)
    else:
        request.addfinalizer(partial(library.set_default_dtype, library.get_default_dtype()))
        library.set_default_dtype(library.float64)
        cost = irm.interop.torch.value_and_grad(
            lambda x: ((x - library.tensor([0.1, 1 / 3])) ** 2).sum()
        )

    # The workers must be new, and inherit no precision.
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    get_reusable_executor(reuse=True).shutdown(kill_workers=True)
    best = irm.multistart(cost, starts=np.eye(2), jac=True, n_jobs=2, gtol=1e-13)
    assert max(abs(run.x - [0.1, 1 / 3]).max() for run in best.results) < 1e-12, best.results


def test_the_jax_helper_travels_by_itself():
    centre = jax.numpy.array([0.1])
    cost = irm.interop.jax.value_and_grad(lambda x: (x * centre).sum())
    code = "import pickle, sys, numpy; print(pickle.load(sys.stdin.buffer)(numpy.ones(1))[0])"
    sent = cloudpickle.dumps(cost)
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, check=True)
    assert float(done.stdout) == 0.1


def test_single_precision_is_refused():
    rounded = irm.interop.jax.value_and_grad(lambda x: x.astype("float32").sum())
    with pytest.raises(TypeError, match="float64"):
        irm.minimize(rounded, [1.0], jac=True)


@pytest.mark.parametrize("name", ["jax", "torch"])
@pytest.mark.parametrize("shape", [(6, 2), (200, 5)])
@pytest.mark.parametrize("unit", [0, 1j])
@pytest.mark.slow_if(lambda shape: shape != (6, 2))
def test_an_equation_in_a_framework(name, shape, unit, request):
    framework = request.getfixturevalue("torch") if name == "torch" else jax.numpy
    rng, identity = np.random.default_rng(0), framework.asarray(np.eye(shape[1]))
    target = rng.standard_normal(shape) + unit * rng.standard_normal(shape)
    equation, jac = getattr(irm.interop, name).equation(
        lambda x: [x.conj().T @ x - identity, x.sum(0)]
    )
    u, _, vt = np.linalg.svd(target - target.mean(0), full_matrices=False)

    def cost(x):
        return -np.vdot(target, x).real, -target

    across = {"type": "eq", "fun": equation, "jac": jac}
    for given in ({"manifold": m.Implicit(equation, jac=jac)}, {"constraints": across}):
        result = irm.minimize(cost, target + 1, jac=True, **given)
        assert result.success, result.message
        assert_allclose(result.x, u @ vt, atol=1e-6)


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_frameworks_constraint_on_a_product(name, request):
    if name == "torch":
        request.getfixturevalue("torch")
    helper, a = getattr(irm.interop, name).equation, np.diag([1.0, 2, 3])
    equation, jac = helper(lambda x, level: x[0] @ x[1] - level)
    given = {"manifold": m.Product(m.Sphere(3), m.Sphere(3), m.Sphere(2)), "rng": 0}
    across = {"type": "eq", "fun": equation, "jac": jac, "args": (0.0,)}
    result = irm.minimize(
        lambda x: 2 * x[0] @ a @ x[0] + x[1] @ a @ x[1], constraints=across, **given
    )
    assert result.success and result.fun == pytest.approx(4)
    with pytest.raises(TypeError, match="float64"):
        helper(lambda x: x > 0)[0](np.ones(3))
