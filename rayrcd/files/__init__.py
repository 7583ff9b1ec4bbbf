"""Job files, tables, graph formats and the run directory."""
