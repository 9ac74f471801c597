"""The front end for traffic assignment."""

import hashlib
import sys
from typing import Any

import numpy as np

from irm._options import LOOP_OPTIONS, Options, require_known
from irm._run.checkpoint import Checkpoint
from irm._run.loop import run
from irm.rules import Controlled, MaxWindow, Monotone, Rule
from irm.traffic._equilibrium import Equilibration
from irm.traffic._network import LINK_FIELDS, TRIP_FIELDS, Network
from irm.traffic._result import Assignment
from manifolds._numerics import checks


def assign(
    network: Network, gap: float = 1e-8, *, rule: Rule | None = None, **options: Any
) -> Assignment:
    """Find the user equilibrium: link flows at which no trip has a cheaper path than its own.

    Parameters
    ----------
    network : Network
    gap : float, default 1e-8
        The relative gap to reach. It also bounds the error of the objective, as a share of the
        cost of all trips.
    rule : irm.rules.Rule, default MaxWindow(10)
        The degree of nonmonotonicity. From none to strong: ``Monotone()``, ``Controlled(0.5)``,
        ``MaxWindow()`` and ``Controlled(2)``. The window counts two-path steps, and the bound of
        `Controlled` falls once an iteration.
    **options
        ``maxiter``, ``max_time``, ``callback``, ``verbose`` and ``checkpoint`` are as for
        `minimize`. ``shortcuts=False`` takes the γ of Galli's thesis, and ten sweeps an iteration.

    Returns
    -------
    Assignment
        After a limit or Ctrl-C, the flows with the least gap so far.

    Raises
    ------
    ValueError
        If some demand has no path. The message names the pair.

    Examples
    --------
    >>> roads = Network(tail=[1, 1], head=[2, 2], free_flow_time=[1, 2], capacity=1, b=1, power=1,
    ...                 origin=1, destination=2, demand=4)
    >>> result = assign(roads)
    >>> result.flows, result.costs
    (array([3., 1.]), array([4., 4.]))
    """
    if not isinstance(network, Network):
        raise TypeError(
            f"network must be a Network, such as read_tntp gives, got {type(network).__name__}"
        )
    require_known(options, ("gap", "rule", *LOOP_OPTIONS, "shortcuts"))
    gap = checks.real("gap", gap, 0.0, 1.0)
    settings = Options(gtol=gap, rule=MaxWindow() if rule is None else rule, **options)
    degree = _as_controlled(settings.rule)

    def identity() -> dict[str, Any]:
        return {"method": "assign", "network": _digest(network), "rule": repr(settings.rule)}

    checkpoint = Checkpoint.of(settings, identity, "shortcuts")
    return run(
        lambda: Equilibration(network, gap, degree, settings.shortcuts), settings, checkpoint
    ).result


def _as_controlled(rule: Rule) -> Controlled:
    """The member of the family (5.14) that `rule` is. The compiled loop knows that family alone."""
    if type(rule) is Controlled:
        return rule
    if type(rule) in (Monotone, MaxWindow):
        return Controlled(1.0, window=getattr(rule, "window", 0), bound=sys.float_info.max)
    raise ValueError(f"the rule of assign must be Monotone, MaxWindow or Controlled, got {rule!r}")


def _digest(network: Network) -> str:
    digest = hashlib.sha256(str(network.first_thru_node).encode())
    for name in (*LINK_FIELDS, *TRIP_FIELDS, "toll_factor", "distance_factor"):
        digest.update(np.asarray(getattr(network, name), "<f8").tobytes())
    return digest.hexdigest()[:16]
