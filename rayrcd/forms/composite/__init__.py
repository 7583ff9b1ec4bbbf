"""Allocation with bounds, linear costs or non-smooth terms, and its certificate."""
