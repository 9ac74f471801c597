"""The free directions on the face of a few constraints, and the Lagrangian's curvature there."""

import numpy as np

from irm._constraints.face import Face
from irm._constraints.few.frame import Frame
from irm._constraints.few.site import FaceSite
from irm._constraints.lagrangian import LimitedIterate
from irm._model.hessian import Freedom, Means, Touched
from manifolds._engine import Conversion
from manifolds._numerics.arrays import Array, flatten, unflatten

#: No straight difference is longer than this share of the point.
_LONGEST = 1e-6


def along_the_face(y: LimitedIterate, site: FaceSite, frame: Frame, means: Means) -> Freedom:
    """`site` and `frame` are those of `y`."""
    base, form = site.base, site.constraints
    face = _touched_face(site, frame, means.reach * means.accuracy(y) * y.extent, means.is_closed)

    def along(v: Array) -> Array:
        if face is None:
            return site.face.along(v)
        coordinates = frame.coordinates(v)
        return v - frame.vector(coordinates - face.project(coordinates))

    def conversion() -> Conversion | None:
        convert = base.tangents.conversion(y.lagrangian_gradient(site, y.gradient))
        if convert is None or (bend := form.bending(base.x, y.forces[0])) is None:
            return None

        def converted(v: Array, product: Array) -> Array:
            product += unflatten(bend(flatten(base.forms.velocity(v))), product)
            return along(convert(v, product))

        return converted

    def field(near: FaceSite, gradient: Array) -> Array:
        return near.metric.gradient(y.lagrangian_gradient(near, gradient), near.base.tangents)

    touched = None
    if face is not None and face.inward is not None:
        touched = Touched(frame.vector(face.inward), lambda v: face.overshoot(frame.coordinates(v)))
    return Freedom(
        project=lambda v: along(base.tangents.project(v)),
        field=field,
        conversion=conversion,
        has_room=not site.excess[form.inequalities].any() and site.clearance > _LONGEST * y.extent,
        touched=touched,
    )


def _touched_face(site: FaceSite, frame: Frame, reach: float, is_closed: bool) -> Face | None:
    """The face in the frame's coordinates, if the point touches a limit that does not hold it."""
    form, is_free = site.constraints, site.sides == 0
    if not (frame.rows.size and (form.slack(site.values) <= reach * frame.lengths)[is_free].any()):
        return None
    slacks = (np.where(is_free, limit - site.values, 0) for limit in (form.lower, form.upper))
    limits = frame.polyhedron(*slacks)
    return Face(limits, np.zeros(limits.lower.size), 0.0, reach, is_closed)
