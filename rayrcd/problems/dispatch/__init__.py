"""Dispatch of a MATPOWER case."""

from rayrcd.problems.dispatch.problem import Dispatch

__all__ = ["Dispatch"]
