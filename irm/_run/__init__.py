"""The run loop, with its limits, callback, progress, history and checkpoints."""
