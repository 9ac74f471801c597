"""The user's function: its gateway, its derivatives, the iterate and the problem."""
