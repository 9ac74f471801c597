"""`irm.minimize` beside pymanopt on classic problems of optimization on manifolds."""

from functools import partial

from experiments import classics
from experiments._measure import summarize
from experiments._rivals import PEERS, compare, with_irm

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


def main(quick=False):
    tuned, aside = (
        dict(compare(make(), OURS | PEERS, memory=not quick) for make in group[:: 1 + 3 * quick])
        for group in (TUNED, ASIDE)
    )
    for ours in OURS:
        summarize(tuned | aside, ours, list(PEERS), details=ours != "feasible=True")
    print("\nThe problems that were kept aside:")
    summarize(aside, "default", list(PEERS), details=False)
