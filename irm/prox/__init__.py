"""Convex functions u with a cheap proximal map, for `irm.minimize_composite`.

The sets among them also serve `irm.minimize_blocks`.
"""

from irm.prox._base import Custom, Regularizer
from irm.prox._penalties import L1, GroupL1
from irm.prox._sets import Ball, Box, Hyperplane, Simplex

__all__ = ["L1", "Ball", "Box", "Custom", "GroupL1", "Hyperplane", "Regularizer", "Simplex"]
