"""Optimization on manifolds by nonmonotone inexact restoration."""

from irm import rules
from irm._minimize import minimize
from irm._result import Progress, Result, Status
from irm.problems._eigenspace import eigenspace
from irm.problems._ground_state import ground_state
from irm.problems._procrustes import procrustes
from irm.problems._spheres import pack_spheres

__all__ = [
    "Progress",
    "Result",
    "Status",
    "eigenspace",
    "ground_state",
    "minimize",
    "pack_spheres",
    "procrustes",
    "rules",
]
