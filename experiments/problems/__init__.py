"""The problems that the papers, the benchmarks and the tests solve."""
