"""What a solver may know of a manifold, beyond its public names."""

from typing import Any

from manifolds._base import Manifold
from manifolds._euclidean import EuclideanSite
from manifolds._flags import Flags
from manifolds._forms import Forms
from manifolds._gauss_newton import Model, RestoredSite, Tactic
from manifolds._generalized import GeneralizedSite, SemidefiniteGrassmann
from manifolds._metric import EUCLIDEAN, Metric
from manifolds._normal_frames import MatrixFrame, NormalFrame
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.layout import Layout, layout_of
from manifolds._pymanopt.site import Foreign, is_foreign
from manifolds._pymanopt.twins import native_twin
from manifolds._restoration import Restoration
from manifolds._site import Chart, PolyhedralSite, Site, Size, WayBack
from manifolds._tangents import Bending, Conversion, TangentPolyhedron, TangentSpace

__all__ = [
    "EUCLIDEAN",
    "Bending",
    "Chart",
    "Conversion",
    "Flags",
    "Foreign",
    "Forms",
    "GeneralizedSite",
    "MatrixFrame",
    "Metric",
    "Model",
    "NormalFrame",
    "PolyhedralSite",
    "Restoration",
    "RestoredSite",
    "SemidefiniteGrassmann",
    "Site",
    "Size",
    "Tactic",
    "TangentPolyhedron",
    "TangentSpace",
    "WayBack",
    "as_manifold",
    "declared_layout",
    "flat_site",
    "is_foreign",
    "native_twin",
    "site_of",
]


def as_manifold(given: Any) -> Manifold:
    """The user's ``manifold=``, which may be one of pymanopt's."""
    if is_foreign(given):
        return Foreign(given)
    if not isinstance(given, Manifold):
        came = f"the class {given.__name__}" if isinstance(given, type) else repr(given)
        raise TypeError(f"manifold must be an instance of manifolds.Manifold, got {came}")
    return given


def declared_layout(manifold: Manifold) -> Layout | None:
    """The layout of its points, unless each point brings its own."""
    return manifold._declared_layout()


def site_of(manifold: Manifold | None, point: Any, name: str) -> Site:
    """Check a user's point, which errors call `name`. Without a manifold any array is one."""
    if manifold is not None:
        return manifold._locate(point, name)
    layout = layout_of(point, name)
    is_number = not isinstance(point, tuple | list) and getattr(point, "ndim", 0) == 0
    x = layout.pack(checks.numeric(name, point).reshape(1) if is_number else point, name)
    checks.finite(name, x)
    return flat_site(layout, x)


def flat_site(layout: Layout, x: Array) -> Site:
    """The site of an unconstrained point."""
    return EuclideanSite(None, layout, x)
