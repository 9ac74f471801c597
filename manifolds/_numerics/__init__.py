"""Arrays, arguments, layouts, tracing and differences: no geometry, and shared with irm."""
