"""The run directory: checkpoints, history and results."""
