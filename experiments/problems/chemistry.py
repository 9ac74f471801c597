"""Molecules for benchmarks and tests, with geometries in ångström."""

import math
from typing import NamedTuple

import pyscf

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
STRETCHED_WATER = "O 0 0 0; H 0 2.27 -1.76; H 0 -2.27 -1.76"
ETHYLENE = (
    "C 0 0 .667; C 0 0 -.667; H 0 .923 1.238; H 0 -.923 1.238; H 0 .923 -1.238; H 0 -.923 -1.238"
)
AMMONIA = "N 0 0 .116; H 0 .939 -.271; H .813 -.469 -.271; H -.813 -.469 -.271"
FORMALDEHYDE = "C 0 0 0; O 0 0 1.205; H 0 .943 -.587; H 0 -.943 -.587"
METHANOL = (
    "C -.046 .662 0; O -.046 -.755 0; H -1.086 .976 0; H .438 1.071 .889; H .438 1.071 -.889; "
    "H .861 -1.056 0"
)


def pair(first, second, distance):
    return f"{first} 0 0 0; {second} 0 0 {distance}"


def ring(element, count, radius):
    angles = (2 * math.pi * i / count for i in range(count))
    return "; ".join(f"{element} {radius * math.cos(a)} {radius * math.sin(a)} 0" for a in angles)


def tetrahedron(centre, ligand, distance):
    d = distance / math.sqrt(3)
    corners = ((d, d, d), (d, -d, -d), (-d, d, -d), (-d, -d, d))
    return f"{centre} 0 0 0; " + "; ".join(f"{ligand} {x} {y} {z}" for x, y, z in corners)


def alkane(carbons):
    atoms = ["H -.9 -.2 0", f"H {1.27 * carbons - 0.37} {0.2 * (-1) ** carbons} 0"]
    for i in range(carbons):
        x, side = 1.27 * i, (-1) ** i
        atoms += [f"C {x} {0.42 * side} 0", *(f"H {x} {1.05 * side} {z}" for z in (0.89, -0.89))]
    return "; ".join(atoms)


BENZENE = f"{ring('C', 6, 1.396)}; {ring('H', 6, 2.479)}"


class Case(NamedTuple):
    atom: str
    #: The name of PySCF's class, and after a space the functional.
    method: str = "RHF"
    basis: str = "6-31g"
    spin: int = 0
    charge: int = 0

    def build(self, **options):
        mol = pyscf.M(
            atom=self.atom,
            basis=self.basis,
            spin=self.spin,
            charge=self.charge,
            verbose=0,
            **options,
        )
        name, *functional = self.method.split()
        return getattr(mol, name)(xc=functional[0]) if functional else getattr(mol, name)()


#: Closed shells near equilibrium.
EASY = {
    "water": Case(WATER, basis="cc-pvdz"),
    "water, B3LYP": Case(WATER, "RKS b3lyp", "cc-pvdz"),
    "ethylene": Case(ETHYLENE, basis="cc-pvdz"),
    "CO, PBE": Case(pair("C", "O", 1.128), "RKS pbe", "cc-pvdz"),
    "N₂": Case(pair("N", "N", 1.1)),
    "ammonia, LDA": Case(AMMONIA, "RKS lda"),
    "methane": Case(tetrahedron("C", "H", 1.087), basis="6-31g*"),
    "formaldehyde, PBE0": Case(FORMALDEHYDE, "RKS pbe0"),
    "methanol": Case(METHANOL),
    "benzene": Case(BENZENE),
    "HCl": Case(pair("H", "Cl", 1.275), basis="cc-pvdz"),
}
#: Open shells, stretched bonds and transition metals.
HARD = {
    "triplet O₂, UHF": Case(pair("O", "O", 1.208), "UHF", spin=2),
    "triplet O₂, ROHF": Case(pair("O", "O", 1.208), "ROHF", spin=2),
    "NO, UHF": Case(pair("N", "O", 1.151), "UHF", spin=1),
    "NO, UKS B3LYP": Case(pair("N", "O", 1.151), "UKS b3lyp", spin=1),
    "methyl, ROKS PBE": Case(f"C 0 0 0; {ring('H', 3, 1.079)}", "ROKS pbe", spin=1),
    "CN, UHF": Case(pair("C", "N", 1.172), "UHF", spin=1),
    "C₂": Case(pair("C", "C", 1.243)),
    "H₂ at 3 Å, UHF": Case(pair("H", "H", 3), "UHF"),
    "N₂ at 2.5 Å": Case(pair("N", "N", 2.5), basis="cc-pvdz"),
    "N₂ at 2 Å, UHF": Case(pair("N", "N", 2), "UHF"),
    "water, bonds × 3": Case(STRETCHED_WATER, basis="cc-pvdz"),
    "HF at 4 Å, PBE": Case(pair("H", "F", 4), "RKS pbe", "cc-pvdz"),
    "LiF at 8 Å, PBE": Case(pair("Li", "F", 8), "RKS pbe"),
    "Cr₂": Case(pair("Cr", "Cr", 1.68), basis="3-21g"),
    "quintet FeO, UKS PBE": Case(pair("Fe", "O", 1.616), "UKS pbe", spin=4),
    "quartet CoH₂, ROHF": Case("Co 0 0 0; H 0 0 1.6; H 0 0 -1.6", "ROHF", spin=3),
    "doublet CuO, UHF": Case(pair("Cu", "O", 1.72), "UHF", spin=1),
    "sextet MnH₄²⁻, UHF": Case(tetrahedron("Mn", "H", 1.8), "UHF", "3-21g", 5, -2),
    "quintet FeF₄²⁻, UHF": Case(tetrahedron("Fe", "F", 2.0), "UHF", "3-21g", 4, -2),
}
