"""Speed, scale and soak measurements. `python -m benchmarks [NAME...]` runs them, from the checkout."""
