"""Geometry for optimization: restoration, tangent projection and infeasibility."""

from manifolds._base import Manifold
from manifolds._euclidean import Euclidean
from manifolds._hard_spheres import HardSpheres
from manifolds._projectors import Projectors
from manifolds._sphere import Sphere
from manifolds._stiefel import Grassmann, Stiefel

__all__ = ["Euclidean", "Grassmann", "HardSpheres", "Manifold", "Projectors", "Sphere", "Stiefel"]
