"""The nonmonotone trust region for general constraints."""
