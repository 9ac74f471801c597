"""Performance profiles, after Dolan and Moré."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter


def draw_profile(table, labels, title, path):
    """`table` has a row of evaluations for each instance, infinite for a failure."""
    ratios = table / np.minimum(table.min(axis=1, keepdims=True), 1e300)
    end = 1.1 * ratios[np.isfinite(ratios)].max(initial=1.5)
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for index, (label, own) in enumerate(zip(labels, ratios.T, strict=True)):
        taus, style = (
            np.unique([1, end, *own[np.isfinite(own)]]),
            ":" if index == len(labels) - 1 else "-",
        )
        axes.step(taus, [np.mean(own <= tau) for tau in taus], style, where="post", label=label)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.set(title=title, xlim=(1, end), ylim=(0, 1.02))
    axes.set(xlabel="evaluations over the fewest", ylabel="share solved")
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
