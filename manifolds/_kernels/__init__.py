"""The passes over a point, which take most of the time that is not the user's.

A kernel is a loop over buffers, and holds no policy: which loop runs depends only on the sizes
and on the range of floating point. Those that serve one point many times return a function, so
that they prepare the point once.
"""
