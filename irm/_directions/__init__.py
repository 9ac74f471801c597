"""Where does a tangent step go? The line search, which accepts one, knows none of this."""
