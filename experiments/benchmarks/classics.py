"""`irm.minimize` beside pymanopt on classic problems of optimization on manifolds."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from experiments.benchmarks._measure import summarize
from experiments.benchmarks._rivals import PEERS, compare, with_irm
from experiments.problems import classics

TUNED = (
    classics.max_cut,
    classics.network,
    partial(classics.ring, 200),
    partial(classics.ring, 200, 1000),
    classics.clouds,
    classics.narrow_gap,
    classics.joint_diagonalization,
    classics.phase_retrieval,
    classics.karcher_mean,
    classics.completion,
    classics.low_rank,
    classics.charges,
    classics.correlation,
    classics.condensate,
    classics.singular_vectors,
    classics.independent_components,
    classics.brockett,
    classics.rayleigh,
    classics.attitude,
)
#: Nothing in the engine was chosen by these.
ASIDE = (
    classics.tucker,
    classics.discriminant,
    classics.dictionary,
    classics.phase_synchronization,
    classics.spherical_mean,
)
OURS = {
    "default": with_irm,
    "feasible=True": partial(with_irm, feasible=True),
    "without gtol": lambda problem, gtol, meter: with_irm(problem, None, meter),
}


def draw(table, path):
    """A bar for each problem: the faster peer's time over ours."""
    ratios = {
        name: min(row[peer].seconds for peer in PEERS if peer in row) / row["default"].seconds
        for name, row in table.items()
    }
    names, values = zip(*sorted(ratios.items(), key=lambda item: item[1]), strict=True)
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes = figure.subplots()
    colours = ["tab:blue" if value >= 1 else "tab:orange" for value in values]
    axes.barh(names, [value - 1 for value in values], left=1, color=colours)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="pymanopt's time over irm's: irm is faster to the right of 1")
    axes.set_xticks([0.5, 1, 2, 4], ["0.5", "1", "2", "4"])
    axes.minorticks_off()
    axes.margins(y=0.01)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)


def main(quick=False):
    tuned, aside = (
        dict(compare(make(), OURS | PEERS, memory=not quick) for make in group[:: 1 + 3 * quick])
        for group in (TUNED, ASIDE)
    )
    for ours in OURS:
        summarize(tuned | aside, ours, list(PEERS), details=ours != "feasible=True")
    print("\nThe problems that were kept aside:")
    summarize(aside, "default", list(PEERS), details=False)
    if not quick:
        draw(tuned | aside, Path("results/classics.png"))
