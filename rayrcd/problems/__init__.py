"""What users construct. Each problem checks its input, and poses itself as a form."""
