"""Decomposition over a product of convex sets."""
