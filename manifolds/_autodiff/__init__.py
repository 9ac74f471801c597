"""Users' functions and their derivatives: tracing, differences, sparsity and Jacobians."""
