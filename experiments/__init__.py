"""Benchmarks and the papers' experiments. Not installed: run them from a checkout."""
