"""Synchronous rounds of all the nodes."""
