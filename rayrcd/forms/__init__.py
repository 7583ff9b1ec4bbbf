"""The mathematical forms that methods solve, and the certificates that score a point."""
