"""Pictures of results. They need matplotlib, the extra ``plot``.

Each function draws on the `figure` that it is given, or else on a new one of pyplot's, and
returns it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from irm._io.extras import require
from irm._result import Result
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array

__all__ = ["alignment", "convergence", "density", "loadings", "packing"]

#: With more lines between pairs of points, none could be told apart.
_LINES = 300


def convergence(result: Result, *, figure: Any = None) -> Any:
    """The merit against its nonmonotone reference, with f; then h, θ and the projected gradient.

    The first panel shows heights above the last f, on a scale that is logarithmic either way.

    Examples
    --------
    >>> import irm, matplotlib.figure
    >>> result = irm.minimize(lambda x: (x[0] - 2) ** 4, [0])
    >>> len(convergence(result, figure=matplotlib.figure.Figure()).axes)
    4
    """
    history = _attribute(result, "history", "a solver")
    figure = _prepared(figure, (9, 6))
    (top, infeasibility), (theta, residual) = figure.subplots(2, 2, sharex=True)
    names, last = history.dtype.names, history["fun"][-1] if len(history) else 0.0
    curves = {"fun": ("f", "-"), "merit": ("merit", ":"), "reference": ("reference", "--")}
    for name, (label, style) in curves.items():
        if name in names:
            top.plot(history[name] - last, style, label=label, linewidth=1.2)
    heights = np.abs(np.nan_to_num(history["fun"] - last))
    top.set_yscale(
        "symlog", linthresh=max(1e-12 * heights.max(initial=0), 1e-14 * abs(last), 1e-300)
    )
    top.yaxis.get_major_locator().set_params(numticks=9)
    top.set_title("height above the last f")
    top.legend()
    for axes, name, title in (
        (infeasibility, "infeasibility", "infeasibility h before restoration"),
        (theta, "theta", "penalty parameter θ"),
        (residual, "optimality", "relative gap" if "gap" in names else "projected gradient"),
    ):
        axes.set_title(title)
        values = history[name] if name in names else np.zeros(0)
        if np.any(values > 0):
            axes.semilogy(np.where(values > 0, values, np.nan), ".-", markersize=3, linewidth=1)
        else:
            words = "zero throughout" if name in names else "not in this method"
            axes.text(0.5, 0.5, words, ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    for axes in (theta, residual):
        axes.set_xlabel("iteration")
        axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def packing(result: Result, *, figure: Any = None) -> Any:
    """The points of `pack_spheres` on the circle or the sphere, with the pairs that touch joined.

    Points that touch no other are hollow. In more dimensions it shows the first three coordinates.

    Examples
    --------
    >>> import irm, matplotlib.figure
    >>> result = irm.pack_spheres(6, starts=1, rng=0)
    >>> packing(result, figure=matplotlib.figure.Figure()).axes[0].get_title()
    '6 points, 90.0000° apart, 12 contacts'
    """
    angle, points = _attribute(result, "min_angle", "pack_spheres"), result.x
    figure = _prepared(figure, (6, 6.3))
    axes = figure.subplots()
    pairs = np.argwhere(np.triu(points @ points.T >= result.fun - 1e-7, 1))
    view = _view(points.shape[1])
    axes.add_patch(require("matplotlib.patches", "plot").Circle((0, 0), 1, fc="0.96", ec="0.7"))
    for i, j in pairs:
        arc = np.linspace(points[i], points[j], 25)
        x, y, depth = (arc / np.maximum(np.linalg.norm(arc, axis=1), 1e-9)[:, None] @ view).T
        axes.plot(x, y, color="C0", alpha=0.25, linewidth=1, zorder=1)
        axes.plot(np.where(depth >= 0, x, np.nan), y, color="C0", linewidth=1.8, zorder=3)
    x, y, depth = (points @ view).T
    touching = np.isin(np.arange(len(points)), pairs)
    for side, alpha, size, order in ((depth < 0, 0.3, 25, 2), (depth >= 0, 1.0, 55, 4)):
        faces = np.where(touching[side], "C3", "white")
        axes.scatter(x[side], y[side], size, faces, edgecolors="C3", alpha=alpha, zorder=order)
    axes.set(aspect="equal", xlim=(-1.06, 1.06), ylim=(-1.06, 1.06))
    axes.set_title(f"{len(points)} points, {angle:.4f}° apart, {len(pairs)} contacts")
    axes.set_axis_off()
    return figure


def density(result: Result, *, shape: tuple[int, int] | None = None, figure: Any = None) -> Any:
    """The electron density of `ground_state`: a curve, or an image on a grid of the given `shape`.

    Examples
    --------
    >>> import irm, matplotlib.figure
    >>> result = irm.ground_state(np.diag([1.0, 2.0, 3.0]), 1, 0.0, rng=0)
    >>> density(result, figure=matplotlib.figure.Figure()).axes[0].lines[0].get_ydata().round(6)
    array([1., 0., 0.])
    """
    rho = _attribute(result, "density", "ground_state")
    if shape is not None and (len(shape) != 2 or math.prod(shape) != rho.size):
        raise ValueError(f"shape must be two sizes whose product is {rho.size}, got {shape}")
    figure = _prepared(figure, (7, 4))
    axes = figure.subplots()
    if shape is None:
        axes.fill_between(np.arange(rho.size), rho, alpha=0.2)
        axes.plot(rho)
        axes.set(xlabel="grid point", ylabel="density ρ", ylim=(0, None))
    else:
        figure.colorbar(axes.imshow(rho.reshape(shape), origin="lower"), label="density ρ")
    axes.set_title(f"{rho.sum():.0f} orbitals, energy {result.fun:.9g}")
    return figure


def loadings(result: Result, *, figure: Any = None) -> Any:
    """The nonzero loadings of `irm.sparse_pca`, with a row for each component.

    Examples
    --------
    >>> import irm
    >>> len(loadings(irm.sparse_pca([[1, 2, 0], [3, 1, 1], [0, 0, 4]], 2, 0.5)).axes)
    2
    """
    x = _attribute(result, "loadings", "sparse_pca")
    shares = _attribute(result, "explained_variance_ratio", "sparse_pca")
    figure = _prepared(figure, (8, 1.5 + 0.4 * x.shape[1]))
    axes, peak = figure.subplots(), np.abs(x).max()
    variables, components = np.nonzero(x)
    colours = {"c": x[variables, components], "cmap": "coolwarm", "vmin": -peak, "vmax": peak}
    marks = axes.scatter(variables, components, s=200, marker="|", linewidths=2, **colours)
    axes.set_yticks(range(len(shares)), [f"{i + 1}: {s:.1%}" for i, s in enumerate(shares)])
    axes.set(xlim=(-0.5, len(x) - 0.5), ylim=(len(shares) - 0.5, -0.5))
    axes.set(xlabel="variable", ylabel="component, and its share of the variance")
    axes.set_title(f"{np.mean(x == 0):.1%} of the loadings are zero")
    figure.colorbar(marks, label="loading")
    return figure


def alignment(result: Result, A: Any, B: Any = None, *, figure: Any = None) -> Any:
    """The points before and after `irm.procrustes(A, B)`, or `irm.generalized_procrustes(A)`.

    Lines join each point to its target. In more than two dimensions the view is of the plane in
    which the targets spread most. Before the fit, A is cut or padded to the columns of B.

    Examples
    --------
    >>> import irm, matplotlib.figure
    >>> A, B = [[0, 1], [2, 0], [1, 1]], [[1, 0], [0, 2], [1, 1]]
    >>> figure = alignment(irm.procrustes(A, B), A, B, figure=matplotlib.figure.Figure())
    >>> figure.axes[0].get_title()
    'before'
    """
    if B is None:
        before = checks.numeric("A", A)
        source = "generalized_procrustes, unless B is given"
        after, target = (_attribute(result, name, source) for name in ("aligned", "mean"))
    else:
        # A masked entry is a missing one, as NaN is.
        A, B = ((1.0 * m).filled(np.nan) if isinstance(m, np.ma.MaskedArray) else m for m in (A, B))
        after = _attribute(result, "transform", "procrustes")(A)[None]
        target = checks.numeric("B", B).reshape(np.shape(B)[0], -1)
        before = np.asarray(A @ np.eye(len(result.x), target.shape[1]))[None]
    if before.shape != after.shape or target.shape != after.shape[1:]:
        raise ValueError("A and B must be the points that the result was computed from")
    figure = _prepared(figure, (9, 4.8))
    flat, lines = _plane_of(target), require("matplotlib.collections", "plot").LineCollection
    goals, size = flat(target), np.clip(3000 / after[..., 0].size, 2, 25)
    for axes, shapes in zip(figure.subplots(1, 2), (before, after), strict=True):
        points = flat(shapes)
        colours = [f"C{i % 10}" for i in range(len(points)) for _ in goals]
        axes.scatter(
            *points.reshape(-1, 2).T, s=size, c=colours, label="shapes" if B is None else "A"
        )
        if B is not None:
            pairs = np.stack([points[0], goals], axis=1)[:: 1 + len(goals) // _LINES]
            axes.add_collection(lines(pairs, colors="0.75", linewidths=0.6, zorder=0))
        if B is not None or shapes is after:
            name = "mean" if B is None else "B"
            cross = np.clip(70 / math.sqrt(len(goals)), 2, 7)
            axes.plot(*goals.T, "k+", markersize=cross, label=name)
        axes.set_title(
            "before" if shapes is before else f"after, with a misfit of {result.fun:.4g}"
        )
        axes.set_aspect("equal", "datalim")
    axes.legend()
    return figure


def _plane_of(target: Array) -> Callable[[Array], Array]:
    """The map of points to two coordinates. A complex number counts as two real ones."""

    def real(points: Array) -> Array:
        if np.iscomplexobj(target):
            points = np.concatenate([points.real, points.imag], axis=-1)
        return points.real

    known = np.ma.masked_invalid(real(target))
    spread = (known - known.mean(axis=0)).filled(0)
    view = np.eye(spread.shape[1], 2)
    if len(view) > 2 and len(spread) > 1:
        view = np.linalg.svd(spread, full_matrices=False)[2][:2].T
    return lambda points: real(points) @ view


def _attribute(result: Result, name: str, source: str) -> Any:
    if not isinstance(result, Result) or not hasattr(result, name):
        raise TypeError(f"result must be a result of {source}, got {type(result).__name__}")
    return getattr(result, name)


def _prepared(figure: Any, size: tuple[float, float]) -> Any:
    if figure is None:
        return require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    return figure


def _view(dim: int) -> Array:
    """Columns for right, up and towards the viewer, askew so that no axis hides a point."""
    if dim == 2:
        return np.eye(2, 3)
    view: Array = np.eye(dim, 3) @ np.linalg.qr(np.array([[5, 1, 2], [-2, 6, 1], [1, -2, 7]]))[0]
    return view
