"""Which of PySCF's objects can be taken, and a copy that leaves the user's own alone."""

import copy
import types
import warnings
from typing import Any

import numpy as np

from irm._io.extras import require
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, largest

#: An imaginary part below this share of the real one is rounding, as cells have at the Γ point.
_REAL = 1e-9
#: Orbitals may miss CᵀSC = I by so much, as they do when read from a text file.
_ORTHONORMAL = 1e-4
#: The packages whose `get_occ` fills the lowest orbitals, within `irrep_nelec`.
_AUFBAU = ("pyscf.scf.", "pyscf.pbc.scf.")
#: What only PySCF's own iteration calls, though it may change the solution that this ends with.
_HOOKS = ("check_convergence", "eig", "pre_kernel", "post_kernel")


def require_supported(mean_field: Any) -> None:
    scf, kind = require("pyscf.scf", "pyscf"), type(mean_field).__name__
    if not isinstance(mean_field, scf.hf.SCF):
        raise TypeError(
            f"mean_field must be a mean-field object, such as mol.RHF() or mol.UKS(), got {kind}"
        )
    if not hasattr(mean_field, "check_linear_dependency"):
        raise ImportError("this needs PySCF 2.13 or later: pip install --upgrade pyscf")
    if mean_field.istype("KSCF") or np.any(getattr(mean_field, "kpt", 0)):
        raise ValueError(
            f"k-points are not supported, got {kind} with them; use cell.RHF(), cell.UKS() or the "
            "like at the Γ point, on a supercell if need be"
        )
    if not any(map(mean_field.istype, ("RHF", "UHF"))):
        raise ValueError(
            f"generalized and relativistic mean fields, with their complex orbitals, are not "
            f"supported; got {kind}"
        )
    if getattr(mean_field, "sigma", None):
        raise ValueError("smearing is not supported, as all occupations are whole numbers here")
    _require_plain_occupations(mean_field)
    if hooks := [name for name in _HOOKS if is_replaced(mean_field, name)]:
        warnings.warn(
            f"direct minimization does not call the mean field's {' or '.join(hooks)}; use "
            "conv_tol, remove_linear_dep_ or the option callback of ground_state instead",
            RuntimeWarning,
            stacklevel=3,
        )


def is_replaced(mean_field: Any, name: str) -> bool:
    """Whether something else stands in place of a method of PySCF's classes."""
    method = getattr(mean_field, name, None)
    is_own = isinstance(method, types.MethodType) and method.__module__.startswith("pyscf.")
    return callable(method) and not is_own


def _require_plain_occupations(mean_field: Any) -> None:
    mol, rule = mean_field.mol, mean_field.get_occ
    is_own = isinstance(rule, types.MethodType) and rule.__module__.startswith(_AUFBAU)
    if not is_own:
        name = getattr(rule, "__qualname__", type(rule).__name__).split(".<locals>")[0]
        raise ValueError(
            f"a get_occ of your own, or one from frac_occ, mom_occ and the like, is not supported; "
            f"got {name}. Choose occupations by the molecule's spin, by nelec or by irrep_nelec"
        )
    if not mol.nelectron:
        raise ValueError("the molecule must have at least one electron")
    wanted = getattr(mean_field, "irrep_nelec", None) or {}
    if wanted and not hasattr(mean_field, "get_irrep_nelec"):
        raise ValueError(
            "irrep_nelec needs a molecule with symmetry=True and more symmetry than C1"
        )
    if mean_field.istype("UHF") or mean_field.istype("ROHF"):
        return
    if mol.spin or mol.nelectron % 2:
        raise ValueError(
            f"an open-shell molecule needs ROHF, UHF, ROKS or UKS, got {type(mean_field).__name__} "
            f"with spin {mol.spin}"
        )
    for irrep, count in wanted.items():
        if np.ndim(count) or count % 2:
            raise ValueError(
                f"irrep_nelec must have even numbers for a closed shell, got {count} for {irrep}; "
                "use ROHF, UHF, ROKS or UKS"
            )


def real(name: str, value: Any) -> Array:
    array = checks.numeric(name, value)
    checks.finite(name, array)
    if np.iscomplexobj(array) and largest(array.imag) > _REAL * largest(array.real):
        raise ValueError(f"complex orbitals are not supported, so {name} must be real")
    return np.ascontiguousarray(array.real)


def orthonormal(orbitals: Any, overlap: Array) -> Array:
    if isinstance(orbitals, tuple) or np.ndim(orbitals) == 3:
        raise ValueError("orbitals must be one matrix; localize those of each spin in turn")
    c = real("orbitals", orbitals)
    if c.ndim != 2 or len(c) != len(overlap) or not c.size:
        raise ValueError(
            f"orbitals must have {len(overlap)} rows, one for each basis function, and at least "
            f"one column; got shape {c.shape}"
        )
    if (error := largest(c.T @ overlap @ c - np.eye(c.shape[1]))) > _ORTHONORMAL:
        raise ValueError(
            f"orbitals must be orthonormal in this molecule's overlap, but CᵀSC differs from the "
            f"identity by {error:.2g}"
        )
    return c


def isolated(mean_field: Any) -> Any:
    """A copy with its own solvent, grids and other parts. It shares the molecule and all arrays.

    PySCF's own `copy` shares the parts, and `deepcopy` drops the integrals of a model Hamiltonian.
    """
    lib, gto = require("pyscf.lib", "pyscf"), require("pyscf.gto", "pyscf")
    copies: dict[int, Any] = {}

    def own(value: Any) -> Any:
        if id(value) in copies:
            return copies[id(value)]
        if type(value) is dict:
            return {key: own(item) for key, item in value.items()}
        if type(value) is list:
            return copy.copy(value)
        if isinstance(value, types.MethodType) and id(value.__self__) in copies:
            return types.MethodType(value.__func__, copies[id(value.__self__)])
        if not isinstance(value, lib.StreamObject) or isinstance(value, gto.mole.MoleBase):
            return value
        copies[id(value)] = twin = object.__new__(type(value))
        vars(twin).update(own(dict(vars(value))))
        return twin

    twin = own(mean_field).remove_soscf()
    twin.scf_summary = {}  # PySCF would keep an earlier run's entries, and reuse its dispersion
    return twin
