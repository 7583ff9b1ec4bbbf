"""Newton's method, and when it is the default."""
