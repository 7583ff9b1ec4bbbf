"""NSync: its keys and step sizes, and its rule."""
