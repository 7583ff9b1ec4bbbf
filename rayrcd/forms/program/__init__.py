"""Separable costs under bounds and linear constraints, which may be ranges."""
