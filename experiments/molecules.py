"""Direct minimization beside PySCF's own iteration: ``python -m experiments.molecules``."""

import pyscf

import irm

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
ETHYLENE = (
    "C 0 0 .667; C 0 0 -.667; H 0 .923 1.238; H 0 -.923 1.238; H 0 .923 -1.238; H 0 -.923 -1.238"
)
#: Each with its geometry in ångström, basis, and functional or None for Hartree–Fock.
CASES = {
    "water": (WATER, "cc-pvdz", None),
    "water, B3LYP": (WATER, "cc-pvdz", "b3lyp"),
    "ethylene": (ETHYLENE, "cc-pvdz", None),
    "CO, PBE": ("C 0 0 0; O 0 0 1.128", "cc-pvdz", "pbe"),
    "N2 at 2.5 Å": ("N 0 0 0; N 0 0 2.5", "cc-pvdz", None),
    "water, bonds × 3": ("O 0 0 0; H 0 2.27 -1.76; H 0 -2.27 -1.76", "cc-pvdz", None),
    "HF at 4 Å, PBE": ("H 0 0 0; F 0 0 4", "cc-pvdz", "pbe"),
    "LiF at 8 Å, PBE": ("Li 0 0 0; F 0 0 8", "6-31g", "pbe"),
}


def main():
    print(
        "| Molecule | Energy | Builds | PySCF's builds | Its energy less ours |\n"
        + "|---" * 5
        + "|"
    )
    for name, (atom, basis, functional) in CASES.items():
        molecule = pyscf.M(atom=atom, basis=basis, verbose=0)
        theirs = molecule.RKS(xc=functional) if functional else molecule.RHF()
        ours = irm.interop.pyscf.ground_state(theirs)
        builds, build = [], theirs.get_veff
        theirs.get_veff = lambda *a, to=builds, build=build, **k: to.append(1) or build(*a, **k)
        theirs.run(max_cycle=100)
        counts = (
            f"{count}{'' if done else ', not converged'}"
            for count, done in ((ours.nfev, ours.success), (len(builds), theirs.converged))
        )
        print(
            f"| {name}", f"{ours.fun:.8f}", *counts, f"{theirs.e_tot - ours.fun:.0e} |", sep=" | "
        )


if __name__ == "__main__":
    main()
