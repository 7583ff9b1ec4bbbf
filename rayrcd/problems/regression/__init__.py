"""`Ridge` and `Logistic`, and how their rows reach the nodes."""
