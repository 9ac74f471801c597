"""Inexact restoration on the orbitals, with as few Fock builds as it can do with."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from irm._directions.choice import choose_direction, choose_preconditioning
from irm._directions.lbfgs import LimitedMemory
from irm._front.solve import solve
from irm._front.start import locate
from irm._methods.restoration.method import RestorationMethod
from irm._model.iterate import Iterate
from irm._model.measure import ProjectedGradient
from irm._model.objective import ReadyObjective
from irm._model.problem import Problem
from irm._model.products import Products
from irm._model.reporter import Reporter
from irm._options import Options
from irm._result import Result, Status
from irm._stopping.experience import Experience
from irm._stopping.questions import Stopping
from irm.interop._pyscf.energy import Energy, State
from irm.interop._pyscf.hamiltonian import Hamiltonian
from irm.interop._pyscf.orbitals import Occupied
from irm.interop._pyscf.stability import Stability
from manifolds._numerics.arrays import Array

#: The longest first step, in radians.
_FIRST = 0.5
#: The pairs that L-BFGS keeps. Reading them costs nothing beside a Fock build, at any size.
_PAIRS = 20
_STALLED = (
    "Stalled at a gradient of {:.2e}: the energy has too few good digits for more. Loosen gtol or "
    "conv_tol, or use a finer grid or a smaller direct_scf_tol."
)


class Coefficients(Reporter[Iterate]):
    """The user sees the occupied orbitals in the atomic basis. `watch` sees each iterate."""

    can_report_start = False

    def __init__(
        self, hamiltonian: Hamiltonian, frames: Array, watch: Callable[[Array], None] | None
    ) -> None:
        self._hamiltonian, self._frames, self._watch = hamiltonian, frames, watch

    def show(self, y: Iterate) -> None:
        if self._watch:
            self._watch(y.site.x)

    def point(self, y: Iterate) -> Any:
        c = self._hamiltonian.basis @ y.site.x
        is_pair = self._hamiltonian.is_unrestricted
        return (c[:, self._frames == 0], c[:, self._frames == 1]) if is_pair else c


class Determinant(NamedTuple):
    result: Result
    state: State
    is_stable: bool | None


def descend(
    hamiltonian: Hamiltonian,
    point: Occupied,
    options: Options,
    watch: Callable[[State], None] | None = None,
) -> Determinant:
    energy, is_default = Energy(hamiltonian, point.filling), options.preconditioner is None
    if is_default:
        options = dataclasses.replace(options, preconditioner=energy.precondition)
    # Degenerate orbitals come out in any rotation, so a checkpoint must not insist on its start.
    start = locate(point.filling.manifold(hamiltonian), point.x)._replace(is_drawn=True)
    objective = ReadyObjective(energy, Products(energy.hessp))
    show = None if watch is None else lambda x: watch(energy.at(x))
    reporter = Coefficients(hamiltonian, point.filling.frames, show)
    parts = choose_preconditioning(start.site, options)
    problem = Problem(objective, options, ProjectedGradient(), reporter, preconditioning=parts)
    steps = dataclasses.replace(options, direction=options.direction or "lbfgs")
    direction = choose_direction(problem, start.site, steps)
    if is_default and steps.direction == "lbfgs":
        # This preconditioner has the Hessian's own scale, so no build is spent on finding that.
        direction = LimitedMemory(parts.apply, point.x.size, True, pairs=_PAIRS, first_step=_FIRST)
    stability = Stability(energy, is_thorough=bool(options.second_order))

    def begin(y: Iterate) -> RestorationMethod[Iterate]:
        stopping = Stopping(problem, options, Experience(problem, y), leads=stability.leads)
        return RestorationMethod(problem, options, direction, y, stopping)

    result, y = solve(begin, problem, direction.name, start, options)
    assert y is not None
    if result.status is Status.STALLED:
        result = dataclasses.replace(result, message=_STALLED.format(result.optimality))
    return Determinant(result, energy.at(y.site.x), stability.verdict(y))
