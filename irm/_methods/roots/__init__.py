"""The nonmonotone trust region for bounded equations."""
