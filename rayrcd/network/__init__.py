"""Graphs, with their spectra, routes and partitions."""
