"""A few constraints on a manifold, by the span of their projected gradients.

The constraints that hold the point cut a smaller manifold out of the given one, its face. Any
direction works on that face, and the restoration cuts a step that crosses another constraint.
"""
