"""MATPOWER case files. They are MATLAB programs: their arithmetic is followed, and no code is run."""

from rayrcd.readers.matpower.case import read_case

__all__ = ["read_case"]
