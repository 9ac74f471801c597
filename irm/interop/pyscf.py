"""Restricted Hartree–Fock and Kohn–Sham ground states of PySCF, by direct minimization."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irm._front.solve import solve_smooth
from irm._front.start import locate
from irm._io.extras import require
from irm._model.iterate import Iterate
from irm._model.objective import ReadyObjective
from irm._model.reporter import Reporter
from irm._options import Options
from irm._result import Result
from manifolds import Grassmann
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.layout import Layout

__all__ = ["ground_state"]

#: The least gap, in hartree, that the preconditioner divides by.
_LEAST_GAP = 0.25
#: The random rotation, in radians, of the start's orbitals that are nearest the gap.
_NUDGE = 0.05
#: Combinations of basis functions with a smaller overlap eigenvalue are left out as redundant.
_LEAST_OVERLAP = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MoleculeResult(Result):
    mo_coeff: Array
    mo_energy: Array
    mo_occ: Array
    mean_field: Any


def ground_state(mean_field: Any, *, x0: Any = None, **options: Any) -> MoleculeResult:
    """Minimize the energy of a closed-shell molecule over its occupied orbitals, CᵀSC = I.

    Parameters
    ----------
    mean_field : pyscf.scf.RHF or pyscf.dft.RKS
        It need not have been run, and is not changed. Open shells are refused.
    x0 : array_like, optional
        Orbitals to start from, the occupied ones first. By default they come from its
        ``init_guess``, turned a little out of symmetry unless the molecule has ``symmetry`` set.
    **options
        Those of `irm.minimize`, with ``feasible=True`` as the default. Unless ``tol`` is given,
        ``gtol`` is 2 √``conv_tol``, which is PySCF's own test of the gradient.

    Returns
    -------
    Result
        ``fun`` is the total energy in hartree, ``x`` has the occupied orbitals, and ``nfev``
        counts all Fock builds. ``mo_coeff``, ``mo_energy`` and ``mo_occ`` are the canonical
        orbitals as PySCF has them, and ``mean_field`` is a copy of the argument that holds them.

    Examples
    --------
    >>> import pyscf
    >>> hydrogen = pyscf.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0)
    >>> round(ground_state(hydrogen.RHF()).fun, 6)
    -1.126755
    """
    _require_closed_shell(mean_field)
    gtol = 2 * (mean_field.conv_tol_grad or math.sqrt(mean_field.conv_tol))
    defaults = {"feasible": True, "verify": False, "gtol": None if "tol" in options else gtol}
    settings = Options.of(options, maxiter=500, **defaults)
    molecule = _Molecule(mean_field.copy())
    if settings.preconditioner is None:
        settings = replace(settings, preconditioner=molecule.precondition)
    start = locate(Grassmann(molecule.basis.shape[1], molecule.pairs), molecule.start(x0))
    start = start._replace(is_drawn=x0 is None)  # degenerate orbitals come out in any rotation
    result, y = solve_smooth(molecule.objective, start, settings, _Coefficients(molecule.basis))

    assert y is not None
    energies, orbitals = molecule.canonical(y.site.x)
    solved = molecule.mean_field
    solved.mo_coeff, solved.mo_energy = molecule.basis @ orbitals, energies
    solved.mo_occ = 2.0 * (np.arange(energies.size) < molecule.pairs)
    solved.e_tot, solved.converged = result.fun, result.success
    fields = {name: getattr(solved, name).copy() for name in ("mo_coeff", "mo_energy", "mo_occ")}
    x = solved.mo_coeff[:, : molecule.pairs].copy()
    return MoleculeResult._extending(result, x=x, mean_field=solved, **fields)


def _require_closed_shell(mean_field: Any) -> None:
    scf, kind = require("pyscf.scf", "pyscf"), type(mean_field).__name__
    if not isinstance(mean_field, scf.hf.SCF):
        raise TypeError(f"mean_field must be an RHF or RKS object, such as mol.RHF(), got {kind}")
    if mean_field.mol.spin:
        raise ValueError(
            f"open-shell molecules are not supported: spin must be 0, got {mean_field.mol.spin}"
        )
    restricted = isinstance(mean_field, scf.hf.RHF) and not isinstance(mean_field, scf.rohf.ROHF)
    if not restricted or hasattr(mean_field, "cell") or getattr(mean_field, "sigma", None):
        raise ValueError(
            f"mean_field must be restricted, closed-shell and molecular (RHF or RKS), without "
            f"smearing; got {kind}"
        )


class _Molecule:
    """The energy of X, where C = `basis` X and XᵀX = CᵀSC."""

    def __init__(self, mean_field: Any) -> None:
        self.mean_field, self.pairs = mean_field, mean_field.mol.nelectron // 2
        self._core, self._overlap = mean_field.get_hcore(), mean_field.get_ovlp()
        values, vectors = np.linalg.eigh(self._overlap)
        kept = values > _LEAST_OVERLAP
        self.basis = vectors[:, kept] / np.sqrt(values[kept])
        if kept.all():  # Löwdin's basis is unique, so a checkpoint means the same everywhere
            self.basis = self.basis @ vectors.T
        self.objective = ReadyObjective(self._energy)
        self._focks: dict[bytes, Array] = {}

    def start(self, x0: Any) -> Array:
        if x0 is None:
            guess = self.mean_field.get_init_guess(self.mean_field.mol, self.mean_field.init_guess)
            self.objective.nfev += 1
            energies, orbitals = np.linalg.eigh(self._build(guess)[1])
            occupied, virtual = np.split(orbitals, [self.pairs], axis=1)
            # A descent keeps the symmetry of its start, and so may end on a saddle point.
            gaps = np.maximum(energies[self.pairs :, None] - energies[: self.pairs], _LEAST_GAP)
            angles = np.random.default_rng(0).standard_normal(gaps.shape) * (_LEAST_GAP / gaps) ** 2
            return np.array(
                occupied + _NUDGE * (not self.mean_field.mol.symmetry) * virtual @ angles
            )
        given = checks.numeric("x0", x0)
        occupied = given[:, : self.pairs] if given.ndim == 2 else given
        orbitals = Layout((len(self._overlap), self.pairs)).pack(occupied, "x0")
        start: Array = self.basis.T @ self._overlap @ orbitals
        return start

    def _build(self, density: Array) -> tuple[float, Array]:
        mean_field = self.mean_field
        potential = mean_field.get_veff(mean_field.mol, density)
        fock = mean_field.get_fock(self._core, self._overlap, potential, density)
        return mean_field.energy_tot(
            density, self._core, potential
        ), self.basis.T @ fock @ self.basis

    def _energy(self, x: Array) -> tuple[float, Callable[[], Array]]:
        energy, fock = self._build(
            self.mean_field.make_rdm1(self.basis @ x, np.full(self.pairs, 2.0))
        )
        self._focks = dict(list(self._focks.items())[-3:]) | {x.tobytes(): fock}
        return energy, lambda: 4 * fock @ x

    def canonical(self, x: Array) -> tuple[Array, Array]:
        """Orbital energies and orbitals that diagonalize F on the span of X and on the rest."""
        if x.tobytes() not in self._focks:
            self.objective.nfev += 1
            self._energy(x)
        fock, full = self._focks[x.tobytes()], np.linalg.qr(x, mode="complete")[0]
        blocks = np.split(full, [self.pairs], axis=1)
        solved = [np.linalg.eigh(block.T @ fock @ block) for block in blocks]
        orbitals = np.hstack([block @ own[1] for block, own in zip(blocks, solved, strict=True)])
        return np.concatenate([own[0] for own in solved]), orbitals

    def precondition(self, x: Array, v: Array) -> Array:
        """Divide each rotation of an occupied into a virtual orbital by their energy gap."""
        (energies, orbitals), p = self.canonical(x), self.pairs
        rotation, virtual = x.T @ orbitals[:, :p], orbitals[:, p:]
        gaps = np.maximum(energies[p:, None] - energies[:p], _LEAST_GAP)
        scaled: Array = virtual @ (virtual.T @ v @ rotation / gaps) @ rotation.T
        return scaled


class _Coefficients(Reporter[Iterate]):
    """The user sees the orbitals in the atomic basis."""

    can_report_start = False

    def __init__(self, basis: Array) -> None:
        self._basis = basis

    def point(self, y: Iterate) -> Any:
        return self._basis @ y.site.x
