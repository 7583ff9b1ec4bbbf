"""What a run shows while it goes on: TensorBoard and the progress bar."""
