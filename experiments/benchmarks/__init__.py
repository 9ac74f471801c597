"""Races with other solvers, and with published records."""
