"""What a run shows while it goes on: TensorBoard, the progress bar, plots."""
