"""The front end for block decomposition."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from irm._front.solve import solve
from irm._front.start import Start, locate
from irm._methods.blocks.directions import DIRECTIONS
from irm._methods.blocks.method import Decomposition, Pairing
from irm._methods.blocks.sets import Block, BlockResidual, BlockSets
from irm._methods.blocks.terms import SumOfTerms, Term
from irm._nonsmooth.problem import composite_problem
from irm._options import LOOP_OPTIONS, Options, require_known
from irm._result import Result
from irm.rules import MaxWindow
from manifolds._numerics import checks
from manifolds._numerics.layout import TupleLayout

_OPTIONS = ("rule", "tol", "gtol", "verify", "second_order", "shortcuts", *LOOP_OPTIONS, "rng")


def minimize_blocks(
    fun: Callable[..., Any] | Sequence[Term],
    x0: Any,
    blocks: Sequence[tuple[Any, Any]],
    *,
    jac: Any = None,
    args: Any = (),
    direction: str | Sequence[str] = "projected-gradient",
    line_search: str = "quadratic",
    **options: Any,
) -> Result:
    """Minimize a smooth function over a product of convex sets, one block of variables at a time.

    Parameters
    ----------
    fun : callable or list of Term
        The objective as for `minimize`, or the terms whose sum it is. A step then evaluates only
        the terms that it touches.
    x0 : array_like
        The start, which is first projected on the sets.
    blocks : list of pairs (where, set)
        `where` is a slice or a list of indices into the flattened x, or a size, for the entries
        that follow the block before. Each entry is in one block. The set is a ``Box``,
        ``Simplex``, ``Hyperplane`` or ``Ball`` of `irm.prox`.
    jac, args
        As for `minimize`. Terms have their own `jac`, and share `args`.
    direction : str, or a list with one for each block
        "projected-gradient"; "frank-wolfe", for bounded sets; or "gauss-southwell", which moves two
        entries of a ``Simplex`` or ``Hyperplane`` at a time.
    line_search : "quadratic" or "armijo"
        Armijo's goes with the projected gradient only.
    **options
        ``rule``, by default ``MaxWindow(10)``, which counts the steps of all blocks; and
        `minimize`'s ``tol``, ``gtol``, limits, ``verify``, ``second_order``, ``shortcuts``,
        ``callback``, ``verbose`` and ``checkpoint``.

    Returns
    -------
    Result
        An iteration visits every block. ``optimality`` is as for `minimize_composite`, block by
        block. With terms, ``nfev`` and ``njev`` add up the calls of all of them.

    Examples
    --------
    >>> import irm
    >>> sets = [(2, irm.prox.Simplex()), (1, irm.prox.Box(0, 1))]
    >>> cost = lambda x: (x[0] - x[2]) ** 2 + (x[1] - 0.75) ** 2
    >>> minimize_blocks(cost, [1, 0, 0], sets).x.round(6)
    array([0.25, 0.75, 0.25])
    """
    require_known(options, _OPTIONS)
    settings = Options.of(options | {"rule": options.get("rule") or MaxWindow()})
    site = locate(None, x0).site
    if isinstance(site.layout, TupleLayout) or site.x.dtype.kind == "c":
        raise TypeError("x0 must be one real array, got a tuple of arrays or complex numbers")
    product = BlockSets(blocks, site.x)
    pairing = _pairing(product.blocks, direction, line_search)
    site = site.at(product.prox(site.x, 1.0))
    objective = SumOfTerms(fun, jac, checks.extra(args), site, product.bounds, settings)
    problem = composite_problem(objective, settings, BlockResidual(product, site.layout))
    begin = partial(Decomposition, problem, settings, pairing, terms=objective)
    return solve(begin, problem, pairing.name, Start(site), settings).result


def _pairing(blocks: list[Block], direction: Any, line_search: str) -> Pairing:
    """Only what Propositions 5 to 7 of Galli's thesis prove convergent."""
    names = list(direction) if isinstance(direction, list | tuple) else [direction] * len(blocks)
    if len(names) != len(blocks):
        raise ValueError(f"direction must be one name, or {len(blocks)} as blocks has, got {names}")
    checks.choice("line_search", line_search, ("quadratic", "armijo"))
    for h, (name, block) in enumerate(zip(names, blocks, strict=True)):
        checks.choice("direction", name, DIRECTIONS)
        if line_search == "armijo" and name != "projected-gradient":
            raise ValueError(
                f"direction {name!r} is not proved to converge with line_search 'armijo'; it is "
                "with 'quadratic'"
            )
        lacks = ""
        if name == "gauss-southwell" and (block.a is None or not block.a.all()):
            lacks = "a Simplex, or a Hyperplane without a zero in a"
        if name == "frank-wolfe":
            try:
                block.set.linear_minimizer(np.ones(block.indices.size))
            except ValueError:
                lacks = "a Simplex, a Ball or a set with finite bounds"
        if lacks:
            raise ValueError(
                f"direction {name!r} needs {lacks}, and blocks[{h}] is none; 'projected-gradient' "
                "takes any set, and direction may be a list with a name for each block"
            )
    return Pairing(blocks, names, line_search)
