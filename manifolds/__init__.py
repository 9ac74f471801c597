"""Geometry for optimization: restoration, tangent projection and infeasibility."""

from manifolds._base import Manifold
from manifolds._check import check_manifold
from manifolds._circle import ComplexCircle
from manifolds._definite import HermitianPositiveDefinite, SymmetricPositiveDefinite
from manifolds._euclidean import Euclidean
from manifolds._fixed_rank import FixedRankEmbedded
from manifolds._generalized import GeneralizedGrassmann, GeneralizedStiefel
from manifolds._hard_spheres import HardSpheres
from manifolds._hyperboloid import Hyperboloid
from manifolds._implicit import Implicit
from manifolds._numerics.lazy import keep_importable
from manifolds._product import Product
from manifolds._projectors import Projectors
from manifolds._report import Report
from manifolds._sphere import ComplexSphere, Oblique, Sphere
from manifolds._stiefel import (
    ComplexGrassmann,
    ComplexStiefel,
    Grassmann,
    SpecialOrthogonalGroup,
    Stiefel,
)

__all__ = [
    "ComplexCircle",
    "ComplexGrassmann",
    "ComplexSphere",
    "ComplexStiefel",
    "Euclidean",
    "FixedRankEmbedded",
    "GeneralizedGrassmann",
    "GeneralizedStiefel",
    "Grassmann",
    "HardSpheres",
    "HermitianPositiveDefinite",
    "Hyperboloid",
    "Implicit",
    "Manifold",
    "Oblique",
    "Product",
    "Projectors",
    "Report",
    "SpecialOrthogonalGroup",
    "Sphere",
    "Stiefel",
    "SymmetricPositiveDefinite",
    "check_manifold",
]

# A manifold that was pickled by version 0.1.0 names its layout's class under this module.
keep_importable({"manifolds._layout": {"Layout": "manifolds._numerics.layout"}})
