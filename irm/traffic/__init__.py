"""The user equilibrium of a road network. `assign` needs Numba, the extra ``traffic``."""

from irm.traffic._assign import assign
from irm.traffic._network import Network
from irm.traffic._result import Assignment
from irm.traffic._tntp import read_tntp

__all__ = ["Assignment", "Network", "assign", "read_tntp"]
