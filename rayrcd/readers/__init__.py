"""Users' files: text, tables, graphs, MATPOWER cases and svmlight."""
