"""Arrays, arguments, layouts and solves: no geometry, and shared with irm."""
