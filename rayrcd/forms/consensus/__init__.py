"""Consensus: the form, its certificate, and what regressions and sets add to them."""
