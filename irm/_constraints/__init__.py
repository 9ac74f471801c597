"""General constraints: their canonical form, restoration and quadratic programs."""
