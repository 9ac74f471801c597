"""Classic problems on manifolds, each with its gradient and its Hessian product."""

from experiments.problems.classics._problem import Classic
from experiments.problems.classics.frames import (
    brockett,
    discriminant,
    joint_diagonalization,
    narrow_gap,
    singular_vectors,
    tucker,
)
from experiments.problems.classics.matrices import completion, karcher_mean, low_rank, tree
from experiments.problems.classics.rotations import (
    attitude,
    clouds,
    dictionary,
    independent_components,
    network,
    ring,
)
from experiments.problems.classics.spheres import (
    charges,
    condensate,
    correlation,
    max_cut,
    phase_retrieval,
    phase_synchronization,
    rayleigh,
    spherical_mean,
)

__all__ = [
    "Classic",
    "attitude",
    "brockett",
    "charges",
    "clouds",
    "completion",
    "condensate",
    "correlation",
    "dictionary",
    "discriminant",
    "independent_components",
    "joint_diagonalization",
    "karcher_mean",
    "low_rank",
    "max_cut",
    "narrow_gap",
    "network",
    "phase_retrieval",
    "phase_synchronization",
    "rayleigh",
    "ring",
    "singular_vectors",
    "spherical_mean",
    "tree",
    "tucker",
]
