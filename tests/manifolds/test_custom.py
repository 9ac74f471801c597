"""Manifolds of the user's own: three methods, or one equation; and the checks of both."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import irm
import manifolds as m
from irm import Status

RNG = np.random.default_rng(0)
A = RNG.standard_normal((8, 8))
A = A + A.T
EIGENVALUES = np.linalg.eigvalsh(A)
AXES = np.array([1.0, 4.0, 0.25])


def trace(x):
    return anp.sum(x * (A @ x))


def torus(x):
    return (anp.sqrt(x[0] ** 2 + x[1] ** 2) - 2) ** 2 + x[2] ** 2 - 1


class Ellipsoid(m.Manifold):
    """Its restoration is one Newton step, cut to `share` of its length."""

    shape = (3,)

    def __init__(self, share=1.0):
        self.share = share

    def restore(self, x):
        normal = 2 * AXES * x
        return x - self.share * normal * (x @ (AXES * x) - 1) / (normal @ normal)

    def project(self, y, v):
        normal = AXES * y
        return v - normal * (normal @ v) / (normal @ normal)

    def infeasibility(self, x):
        return abs(x @ (AXES * x) - 1)


@pytest.mark.parametrize("share", [1.0, 0.3])
@pytest.mark.parametrize("feasible", [False, True])
def test_a_rough_restoration_is_enough(share, feasible):
    result = irm.minimize(anp.sum, manifold=Ellipsoid(share), feasible=feasible, rng=0)
    assert result.success
    assert result.fun == pytest.approx(-np.sqrt(np.sum(1 / AXES)), abs=1e-12)


@pytest.mark.parametrize("x0", [[3, 0.5, 0.1], [0, 0, 0], [0, 2, 0], [1e4, -3e3, 1e2], None])
@pytest.mark.parametrize("scale", [1, 1e-9, 1e6])
def test_torus(x0, scale):
    manifold = m.Implicit(lambda x: scale * torus(x), shape=3)
    result = irm.minimize(lambda x: x[0] + x[2], x0, manifold=manifold, rng=1)
    assert result.success, result.message
    assert result.fun == pytest.approx(-2 - np.sqrt(2), abs=1e-12)


def gram_jacobian(x):
    half = np.einsum("ia,bc->abic", x, np.eye(3))
    return (half + half.transpose(1, 0, 2, 3)).reshape(9, 8, 3)


@pytest.mark.parametrize(
    ("equations", "jac"),
    [
        (lambda x: x.T @ x - np.eye(3), None),
        (lambda x: x.T @ x - np.eye(3), gram_jacobian),
        (
            lambda x: x.T @ x - np.eye(3),
            lambda x: sparse.coo_matrix(gram_jacobian(x).reshape(9, 24)),
        ),
        (lambda x: np.asarray(x, float).T @ np.asarray(x, float) - np.eye(3), None),
        (lambda x: anp.append(x.T @ x - np.eye(3), anp.sum(x**2) - 3), "3-point"),
    ],
    ids=["autograd", "dense", "sparse", "untraceable", "differences"],
)
@pytest.mark.parametrize("x0", [None, np.zeros((8, 3)), np.ones((8, 3))], ids=["any", "0", "1"])
def test_redundant_equations(equations, jac, x0):
    result = irm.minimize(trace, x0, manifold=m.Implicit(equations, shape=(8, 3), jac=jac), rng=0)
    assert result.success, result.message
    assert result.fun == pytest.approx(EIGENVALUES[:3].sum(), abs=1e-10)


def test_equations_that_are_redundant_on_the_manifold_only():
    both = m.Implicit(lambda x: [x.T @ x - np.eye(3), x @ x.T - np.eye(3)], shape=(3, 3))
    u, values, vt = np.linalg.svd(A[:3, 3:6])
    result = irm.minimize(lambda x: -anp.sum(x * A[:3, 3:6]), u @ vt + 0.2, manifold=both)
    assert result.success
    assert result.fun == pytest.approx(-values.sum(), abs=1e-10)


def test_complex_equations():
    unitary = m.Implicit(lambda x: anp.conj(x).T @ x - np.eye(2), shape=(4, 2), dtype=complex)
    target = A[:4, :2] + 1j * A[4:, :2]
    result = irm.minimize(lambda x: -anp.real(anp.sum(x * target.conj())), manifold=unitary, rng=0)
    assert result.success
    assert result.fun == pytest.approx(-np.linalg.svd(target)[1].sum(), abs=1e-10)


@pytest.mark.parametrize("kind", ["circles", "twice", "shared radius"])
def test_a_sparse_jacobian_stays_sparse(kind):
    count, copies, shared = 5000, 1 + (kind == "twice"), kind == "shared radius"
    # A target near the centre of its circle would make the run ten times as long.
    angles, lengths = np.random.default_rng(1).uniform([0, 0.5], [2 * np.pi, 2], (count, 2)).T
    targets = lengths[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    goal = np.append(targets, 0.0)

    def equations(x):
        return np.tile(x[:-1:2] ** 2 + x[1::2] ** 2 - 1 - shared * x[-1], copies)

    def jacobian(x):
        rows = sparse.csr_array((2 * x[:-1], np.arange(2 * count), 2 * np.arange(count + 1)))
        return sparse.vstack([sparse.hstack([rows, np.full((count, 1), -1.0 * shared)])] * copies)

    def cost(x):
        error = np.append((x - goal)[:-1], 0.0)
        return error @ error, 2 * error

    tracemalloc.start()
    result = irm.minimize(cost, goal + 0.1, jac=True, manifold=m.Implicit(equations, jac=jacobian))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success, result.message
    assert result.fun == pytest.approx(np.sum((lengths - (lengths.mean() if shared else 1)) ** 2))
    assert peak < 30e6  # the dense Jacobian has 400 MB


def test_one_jacobian_serves_projection_and_restoration():
    calls = []
    sphere = m.Implicit(lambda x: x @ x - 1, jac=lambda x: calls.append(x) or 2 * x)
    result = irm.minimize(trace, np.linalg.eigh(A)[1][:, 0] + 0.05, manifold=sphere, gtol=1e-8)
    assert result.fun == pytest.approx(EIGENVALUES[0])
    assert len(calls) <= result.njev + 5  # a few go to the start and its checks


def test_an_empty_set_is_reported():
    result = irm.minimize(anp.sum, [1, 2], manifold=m.Implicit(lambda x: x @ x + 1))
    assert result.status is Status.INFEASIBLE
    assert result.constr_violation == pytest.approx(1, abs=0.05)


def test_a_wrong_jacobian_is_no_success():
    manifold = m.Implicit(lambda x: x @ (AXES * x) - 1, shape=3, jac=lambda x: 2 * x)
    result = irm.minimize(anp.sum, manifold=manifold, rng=0)
    assert result.status is Status.BAD_GRADIENT
    assert "Jacobian of H" in result.message
    assert "jac is wrong" in str(m.check_manifold(manifold))


def test_an_equation_that_escapes_the_trace():
    def partly(x):
        return x[0] ** 2 + 4 * float(getattr(x[1], "_value", x[1])) ** 2 - 1

    result = irm.minimize(anp.sum, [1, 0], manifold=m.Implicit(partly))
    assert result.success
    assert result.fun == pytest.approx(-np.sqrt(1.25))


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: m.Implicit(3), TypeError, "H must be callable"),
        (lambda: m.Implicit(torus, jac=True), TypeError, "jac must be"),
        (lambda: m.Implicit(torus), ValueError, "x0 is required"),
        (lambda: m.Implicit(torus, 3, lambda x: np.ones((2, 3))), ValueError, r"shape \(1, 3\)"),
        (lambda: m.Implicit(lambda x: x * np.nan, 3), ValueError, "finite"),
        (
            lambda: m.Implicit(lambda x: np.asarray(x, float).sum() - 1, 2000),
            ValueError,
            "Pass its Jacobian",
        ),
    ],
)
def test_bad_input(make, error, words):
    with pytest.raises(error, match=words):
        irm.minimize(anp.sum, manifold=make(), rng=0)


def planted(**methods):
    return type("Planted", (Ellipsoid,), methods)()


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"project": lambda _, y, v: v - y * (y @ v) / (y @ y)}, "does not give tangent"),
        ({"project": lambda _, y, v: v - AXES * y * (AXES * y @ v)}, "not idempotent"),
        ({"project": lambda _, y, v: v - y * (AXES * y @ v)}, "not orthogonal"),
        ({"project": lambda _, y, v: 0 * v}, "removes feasible directions"),
        ({"project": lambda s, y, v: Ellipsoid.project(s, y, v + 1)}, "not linear"),
        ({"project": lambda _, y, v: v[:2]}, "project must have shape"),
        ({"restore": lambda _, x: x}, "repeating restore"),
        ({"restore": lambda _, x: x / np.linalg.norm(x)}, "repeating restore"),
        ({"restore": lambda _, x: -x / np.sqrt(x @ (AXES * x))}, "moves a feasible point"),
        ({"infeasibility": lambda _, x: 0.0}, "infeasibility is wrong"),
        ({"infeasibility": lambda _, x: x @ (AXES * x) - 1}, "h >= 0"),
        ({"infeasibility": lambda _, x: max(x @ (AXES * x) - 1, 0)}, "misses part"),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_check_manifold_names_the_mistake(methods, words, seed):
    report = m.check_manifold(planted(**methods), [2, 1, 1], rng=seed)
    assert not report and not report.ok
    assert words in str(report)


@pytest.mark.parametrize(
    "manifold",
    [
        Ellipsoid(),
        Ellipsoid(0.3),
        planted(infeasibility=lambda _, x: (x @ (AXES * x) - 1) ** 2),
        m.Implicit(torus, shape=3),
        m.Product(Ellipsoid(), m.Grassmann(5, 2)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_check_manifold_passes_sound_ones(manifold, seed):
    assert m.check_manifold(manifold, rng=seed).problems == ()


@pytest.mark.parametrize(
    ("jac", "words"),
    [
        (lambda x: 2 * A @ x, "no problem"),
        (lambda x: 2 * A @ x + 5 * x, "no problem"),  # normal to the manifold
        (None, "no problem"),
        (lambda x: -2 * A @ x, "wrong sign"),
        (lambda x: A @ x, "multiply it by 2"),
        (lambda x: 2 * A @ x + 1e-3, "wrong by"),
        (lambda x: 0 * x, "wrong by 1 of"),
        (lambda x: (A @ x).T, "must have shape"),
        (lambda x: np.nan * x, "not finite"),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-12, 1e9])
def test_check_gradient(jac, words, scale):
    scaled = jac and (lambda x: scale * jac(x))
    report = irm.check_gradient(lambda x: scale * trace(x), jac=scaled, manifold=m.Stiefel(8, 3))
    assert words in str(report)
    assert report.ok == (words == "no problem")


def test_check_gradient_knows_the_usual_slips():
    c = A[:3, :3] + 1j * A[3:6, :3]
    slip = irm.check_gradient(lambda x: np.sum(c * x).real, c, jac=lambda x: c)
    assert "conjugate" in str(slip)
    slip = irm.check_gradient(lambda x: np.trace(c.imag @ x), c.real, jac=lambda x: c.imag)
    assert "transposed" in str(slip)
    product = m.Product(m.Sphere(8), m.Stiefel(8, 2))
    slip = irm.check_gradient(
        lambda x: trace(x[0]) + trace(x[1]),
        jac=lambda x: [2 * A @ x[0], A @ x[1]],
        manifold=product,
    )
    assert slip.problems == ("in factor 1, it is off by a constant factor: multiply it by 2",)


def test_check_gradient_at_a_minimum():
    x = np.linalg.eigh(A)[1][:, 0]
    assert irm.check_gradient(trace, x, jac=lambda x: 2 * A @ x, manifold=m.Sphere(8))
    assert_allclose(x @ A @ x, EIGENVALUES[0])
