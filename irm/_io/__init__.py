"""Atomic files, archives, text and optional imports."""
