"""Updates on a path of nodes."""
