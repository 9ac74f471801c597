"""The one place where a user's `manifold` and `x0` become the start of a run."""

import dataclasses
from typing import Any, NamedTuple

from irm._options import Options
from manifolds._engine import Foreign, Site, as_manifold, declared_layout, site_of
from manifolds._numerics import checks
from manifolds._numerics.arrays import gaussian
from manifolds._numerics.clock import Deadline, Watch


class Start(NamedTuple):
    site: Site
    #: Whether chance had a part in it. A checkpoint then serves a call with another start too.
    is_drawn: bool = False
    #: Whether the time limit kept it from being prepared in full. Such a run begins no checkpoint,
    #: which would lead a later call elsewhere than an unbroken run goes.
    is_unfinished: bool = False


def locate(manifold: Any, x0: Any, rng: Any = None, deadline: Deadline | None = None) -> Start:
    """The site of `x0`, or of a random point if that is None. The point may be infeasible."""
    manifold = None if manifold is None else as_manifold(manifold)
    if x0 is not None:
        return Start(site_of(manifold, x0, "x0"))
    if manifold is None:
        raise ValueError("x0 is required when no manifold gives the shape of a point")

    # Drawing a point may be a search for a feasible one, which the time limit must end. That
    # takes a layout, for a point to show instead.
    layout = declared_layout(manifold)
    limit = deadline.with_a_moment_left() if deadline and layout else Deadline()
    with Watch[Site](limit, lambda site: site.manifold is manifold) as watch:
        point = manifold.random_point(checks.generator(rng))
        return Start(site_of(manifold, point, "the random start"), is_drawn=True)
    assert layout is not None
    x = watch.nearest.x if watch.nearest else gaussian(checks.generator(rng), layout.like)
    site = site_of(manifold, layout.unpack(x), "the random start")
    return Start(site, is_drawn=True, is_unfinished=True)


def prefer_native(start: Start, options: Options) -> tuple[Start, Options]:
    """A start on a manifold of pymanopt, moved to our own twin of it, which is faster.

    Points keep pymanopt's form, and f is still called on the manifold only.
    """
    site, foreign = start.site, start.site.manifold
    if not isinstance(foreign, Foreign):
        return start, options
    twin = foreign.twin_of(site, shows_vectors=options.preconditioner is not None)
    if twin is None:
        return start, options
    return start._replace(site=twin), dataclasses.replace(options, feasible=True)
