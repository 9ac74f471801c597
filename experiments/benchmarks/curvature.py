"""`irm.minimize` beside pymanopt's trust regions on ill-conditioned rings of rotations."""

from functools import partial

from experiments.benchmarks._measure import summarize
from experiments.benchmarks._rivals import PEERS, compare, with_irm
from experiments.problems import classics

SOLVERS = {
    "default": with_irm,
    "without hessp": partial(with_irm, exact=False),
    "pymanopt TR": PEERS["pymanopt TR"],
}


def main(quick=False):
    sizes = (200,) if quick else (200, 1000)
    table = dict(compare(classics.ring(n, most), SOLVERS) for n in sizes for most in (1, 1000))
    for ours in ("default", "without hessp"):
        summarize(table, ours, ["pymanopt TR"])
