"""What the engine sees of a manifold: normal spaces, and metrics in products and constraints."""

from pkgutil import resolve_name

import numpy as np
import pymanopt.manifolds as pm
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint

import irm
import manifolds as m
from manifolds._engine import Foreign, Site, site_of
from manifolds._numerics.rows import dense


@pytest.mark.parametrize(
    ("manifold", "codimension"),
    [
        (m.Sphere(5), 1),
        (m.Oblique(3, 4), 4),
        (m.ComplexCircle(3), 3),
        (m.Stiefel(5, 2), 3),
        (m.Grassmann(5, 2), 4),
        (m.ComplexStiefel(4, 2), 4),
        (m.Product(m.Oblique(3, 2), m.Euclidean(2), m.SpecialOrthogonalGroup(3, k=2)), 14),
    ],
    ids=repr,
)
def test_the_rows_span_the_normal_space(manifold, codimension):
    tangents = site_of(manifold, manifold.random_point(0), "x").tangents
    rows = dense(tangents.normal_rows())
    matrix = np.array([tangents.normal_part(axis) for axis in np.eye(rows.shape[1])])
    assert_allclose(matrix, np.linalg.pinv(rows) @ rows, atol=1e-12)
    assert_allclose(matrix.T @ matrix, matrix, atol=1e-12)
    assert np.trace(matrix) == pytest.approx(codimension)


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
@pytest.mark.parametrize("jac", [None, "3-point"])
def test_a_product_keeps_the_metric_of_a_factor(scale, jac):
    """In its own metric the matrix factor has no scale, so nor has the first residual."""
    a = scale * np.diag([4.0, 1.0])

    def cost(x):
        return np.trace(np.linalg.solve(a, x[0])) - np.linalg.slogdet(x[0])[1] + x[1][0]

    both = m.Product(m.SymmetricPositiveDefinite(2), m.Sphere(2))
    result = irm.minimize(cost, (scale * np.eye(2), [0, 1]), manifold=both, jac=jac)
    assert result.success and result.nit < 40
    assert result.history.optimality[0] == pytest.approx(np.hypot(0.75, 1))
    assert_allclose(result.x[0] / scale, a / scale, atol=1e-5)


def test_vectors_may_have_another_layout_than_points():
    a = np.random.default_rng(0).standard_normal((6, 5))

    def cost(x):
        (u, s, vt), w = x
        return np.sum(((u * s) @ vt - a) ** 2) + w[0]

    both = m.Product(m.FixedRankEmbedded(6, 5, 2), m.Sphere(2))
    result = irm.minimize(cost, manifold=both, rng=0)
    assert result.success
    assert result.fun == pytest.approx(np.sum(np.linalg.svd(a)[1][2:] ** 2) - 1)
    level = {"type": "ineq", "fun": lambda x: x[1][0] + 0.5}
    limited = irm.minimize(cost, manifold=both, rng=0, constraints=level)
    assert limited.success and limited.fun == pytest.approx(result.fun + 0.5)
    foreign = Foreign(pm.FixedRankEmbedded(6, 5, 2))
    with pytest.raises(ValueError, match="state them as constraints"):
        irm.minimize(lambda x: cost((x, [0])), manifold=foreign, rng=0, bounds=Bounds(-9, 9))


def test_constraints_keep_the_metric():
    """Under tr X = 1, tr(A X⁻¹) is least at √A / tr √A."""
    a, x0 = np.diag([4.0, 1.0, 9.0]), np.eye(3) / 3
    result = irm.minimize(
        lambda x: np.trace(np.linalg.solve(x, a)),
        x0,
        manifold=Foreign(pm.SymmetricPositiveDefinite(3)),
        constraints=LinearConstraint(np.eye(3).ravel(), 1, 1),
    )
    assert result.success
    assert_allclose(result.x, np.sqrt(a) / 6, atol=1e-7)
    assert_allclose(result.multipliers[0], 36, rtol=1e-6)
    # At a multiple of I, the affine-invariant norm of a gradient is the Euclidean one times that.
    assert result.history.optimality[0] == pytest.approx(3 * np.linalg.norm(a - 14 * x0))


@pytest.mark.parametrize(
    "name",
    [
        "_circle:CircleSite",
        "_definite:ConeSite",
        "_euclidean:EuclideanSite",
        "_fixed_rank:FactorSite",
        "_generalized:GeneralizedGrassmannSite",
        "_generalized:GeneralizedSite",
        "_hard_spheres:HardSpheresSite",
        "_hyperboloid:SheetSite",
        "_implicit.site:ImplicitSite",
        "_implicit:ImplicitSite",
        "_product.site:ProductSite",
        "_product:ProductSite",
        "_projectors:ProjectorSite",
        "_sphere:ObliqueSite",
        "_sphere:SphereSite",
        "_stiefel:GrassmannSite",
        "_stiefel:RotationSite",
        "_stiefel:StiefelSite",
    ],
)
def test_the_sites_that_pickled_manifolds_name_stay_in_their_modules(name):
    assert issubclass(resolve_name(f"manifolds.{name}"), Site)
