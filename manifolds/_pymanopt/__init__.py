"""Pymanopt's manifolds. Pymanopt itself is never imported here."""
