"""Optimization on manifolds by nonmonotone inexact restoration."""

from irm import approximations, interop, plot, prox, rules, traffic
from irm._blocks._terms import Term
from irm._check_gradient import check_gradient
from irm._composite import minimize_composite
from irm._minimize import minimize
from irm._minimize_blocks import minimize_blocks
from irm._multistart import multistart
from irm._result import Progress, Result, Status
from irm._root import root
from irm.interop._scipy import scipy_method
from irm.problems._eigenspace import eigenspace
from irm.problems._games import Player, nash_equilibrium, quasi_variational
from irm.problems._ground_state import ground_state
from irm.problems._procrustes import procrustes
from irm.problems._spheres import pack_spheres

__all__ = [
    "Player",
    "Progress",
    "Result",
    "Status",
    "Term",
    "approximations",
    "check_gradient",
    "eigenspace",
    "ground_state",
    "interop",
    "minimize",
    "minimize_blocks",
    "minimize_composite",
    "multistart",
    "nash_equilibrium",
    "pack_spheres",
    "plot",
    "procrustes",
    "prox",
    "quasi_variational",
    "root",
    "rules",
    "scipy_method",
    "traffic",
]
