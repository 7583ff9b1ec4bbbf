"""`plan` and `compare`: forecasts, variants, tables and plots."""
