"""Convex optimisation over a network of Ray actors."""
