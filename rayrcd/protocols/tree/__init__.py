"""Sums up a spanning tree, and meetings at its root."""
