"""The parts of `irm.minimize_blocks`: terms, the product of sets, and directions within a block."""
