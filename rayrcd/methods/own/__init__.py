"""Users' own methods, in plain Python."""
