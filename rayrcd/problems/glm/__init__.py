"""`GLM`, and how the sites' records become one model."""
