"""Generalised linear models: the form, its certificate, and what is reported of a fit."""
