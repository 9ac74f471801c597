"""What proposes a tangent step. The line search, which accepts one, knows none of this."""
