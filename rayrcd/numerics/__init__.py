"""Arrays, compilation, fingerprints and small solvers, which know nothing of networks."""
