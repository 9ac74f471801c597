"""The lowest of several descents, and whether an unrestricted determinant is lower still."""

from collections.abc import Callable, Iterator

from irm._options import Options
from irm._result import Result, Status
from irm._run.many import best_of
from irm.interop._pyscf.arguments import isolated
from irm.interop._pyscf.energy import State
from irm.interop._pyscf.given import given_start
from irm.interop._pyscf.hamiltonian import Hamiltonian
from irm.interop._pyscf.method import Determinant, descend
from irm.interop._pyscf.orbitals import Occupied, filled, occupied

#: Energies that differ by less, in hartree, count as one solution's.
_SAME = 1e-8


def lowest(
    hamiltonian: Hamiltonian,
    starts: Iterator[Occupied],
    options: Options,
    watch: Callable[[State], None] | None,
) -> Determinant:
    descents: list[Determinant] = []

    def run(point: Occupied, options: Options) -> Result:
        descents.append(descend(hamiltonian, point, options, watch))
        return descents[-1].result

    def points() -> Iterator[Occupied]:
        """No step moves an electron to another representation, so the orbitals are refilled."""
        for point in starts:
            yield point
            while hamiltonian.has_symmetry and descents[-1].result.success:
                point = occupied(hamiltonian, filled(hamiltonian, descents[-1].state.orbitals))
                if any(point.filling.key == each.state.point.filling.key for each in descents):
                    break
                yield point

    best = best_of(points(), run, options)
    if best.success:  # the first start has all the symmetry that was asked for
        return next(d for d in descents if d.result.success and d.result.fun <= best.fun + _SAME)
    return next(d for d in descents if d.result.x is best.x)._replace(result=best)


def is_stable_unrestricted(
    hamiltonian: Hamiltonian, found: Determinant, options: Options
) -> tuple[bool | None, int]:
    """Whether the same determinant is a minimum once each spin has orbitals of its own, and
    the Fock builds that it took to find out.

    The first is None if PySCF cannot convert the mean field, as with a Hubbard U or a `get_veff`
    of the user's. The conversion then raises, or gives another energy.
    """
    gtol = max(options.gtol or 0.0, 2 * found.result.optimality)
    only_a_look = Options(
        maxiter=0,
        gtol=gtol,
        second_order=True,
        feasible=True,
        verify=False,
        max_time=options.deadline,
    )
    try:
        twin = isolated(hamiltonian.mean_field)
        free = Hamiltonian(twin.to_uks() if hasattr(twin, "xc") else twin.to_uhf())
        point = given_start(free, hamiltonian.mean_field)
        assert point is not None
        result, _, is_stable = descend(free, point, only_a_look)
    except Exception:  # the restricted solution must not be lost for that
        return None, 0
    if not abs(result.fun - found.result.fun) <= _SAME or result.status is Status.MAX_TIME:
        return None, free.builds
    # An open shell is seldom even stationary, as its spins feel different fields.
    return False if result.optimality > gtol else is_stable, free.builds
