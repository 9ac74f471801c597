"""Direct minimization beside PySCF's own solvers: ``python -m experiments.benchmarks.molecules``.

A build is one call for the Coulomb and exchange matrices, which is counted in the same way for all.
"""

import statistics
import time
from typing import NamedTuple

from pyscf import lo

import irm
from experiments.problems.chemistry import EASY, HARD, Case, alkane

#: The starts where one ends above a peer, and the most restarts of PySCF's second-order solver.
STARTS, RESTARTS = 16, 10


class Run(NamedTuple):
    energy: float
    builds: int
    is_done: bool
    seconds: float


def counted(solver, case):
    mean_field, calls = case.build(), []
    build = mean_field.get_jk
    mean_field.get_jk = lambda *given, **named: calls.append(1) or build(*given, **named)
    began = time.perf_counter()
    energy, is_done = solver(mean_field)
    return Run(energy, len(calls), bool(is_done), time.perf_counter() - began)


def default(mean_field):
    return mean_field.run(max_cycle=100).e_tot, mean_field.converged


def newton_with_restarts(mean_field):
    solver = mean_field.newton().run()
    for _ in range(RESTARTS):
        orbitals, _, is_stable, _ = solver.stability(return_status=True)
        if is_stable:
            break
        solver.kernel(orbitals, solver.mo_occ)
    return solver.e_tot, solver.converged and is_stable


def ours(**options):
    def solve(mean_field):
        result = irm.interop.pyscf.ground_state(mean_field, **options)
        return result.fun, result.success and (result.stable or not options)

    return solve


SOLVERS = {
    "irm": ours(),
    "PySCF": default,
    "irm, stable": ours(second_order=True),
    "newton(), stable": newton_with_restarts,
}


def cell(run, least):
    excess = f", +{1000 * (run.energy - least):.3f}" if run.energy > least + 1e-6 else ""
    return f"{run.builds}{excess if run.is_done else ', failed'}"


def local_orbitals():
    cases = {name: EASY[name] for name in ("water", "benzene")}
    cases["C₃₀H₆₂"] = Case(alkane(30), basis="sto-3g")
    print("| Molecule | Method | irm | pyscf.lo | Seconds | Its seconds |\n" + "|---" * 6 + "|")
    for name, case in cases.items():
        solved = case.build().run()
        mol, canonical = solved.mol, solved.mo_coeff[:, solved.mo_occ > 0]
        for method, peer in (("boys", lo.Boys), ("pipek-mezey", lo.PM)):
            began = time.perf_counter()
            own = irm.interop.pyscf.localize(mol, canonical, method=method).x
            between = time.perf_counter()
            theirs = peer(mol, canonical).kernel()
            seconds = f"{between - began:.2f} | {time.perf_counter() - between:.2f}"
            costs = " | ".join(f"{peer(mol, c).cost_function():.4f}" for c in (own, theirs))
            print(f"| {name} | {method} | {costs} | {seconds} |")


def ground_states():
    print(
        "| Molecule | Least energy |",
        " | ".join(SOLVERS),
        f"| irm, {STARTS} starts |\n" + "|---" * 7 + "|",
    )
    table = {}
    for name, case in (EASY | HARD).items():
        table[name] = runs = [counted(solver, case) for solver in SOLVERS.values()]
        if runs[2].energy > min(run.energy for run in runs) + 1e-6:
            runs.append(counted(ours(second_order=True, starts=STARTS), case))
        least = min(run.energy for run in runs)
        cells = [cell(run, least) for run in runs] + [""] * (5 - len(runs))
        print(f"| {name} | {least:.6f} |", " | ".join(cells), "|", flush=True)
    for group, cases in (("easy", EASY), ("hard", HARD)):
        for own, peer in ((0, 1), (2, 3)):
            for field in ("builds", "seconds"):
                pairs = [(table[name][own], table[name][peer]) for name in cases]
                ratios = [getattr(a, field) / getattr(b, field) for a, b in pairs]
                print(
                    f"{group}: {field} of {list(SOLVERS)[own]} over {list(SOLVERS)[peer]}: "
                    f"{statistics.geometric_mean(ratios):.2f}, "
                    f"from {min(ratios):.2f} to {max(ratios):.2f}"
                )


if __name__ == "__main__":
    ground_states()
    local_orbitals()
