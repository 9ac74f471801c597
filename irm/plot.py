"""Pictures of results. They need matplotlib, the extra ``plot``.

Each function draws on the `figure` that it is given, or else on a new one of pyplot's, and
returns it.
"""

import math
from typing import Any

import numpy as np

from irm._io.extras import require
from irm._result import Result
from manifolds._numerics.arrays import Array

__all__ = ["convergence", "density", "loadings", "packing"]


def convergence(result: Result, *, figure: Any = None) -> Any:
    """The merit against its nonmonotone reference, with f; then h, θ and the AGP residual.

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
        (residual, "optimality", "relative gap" if "gap" in names else "AGP residual"),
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
