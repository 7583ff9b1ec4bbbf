"""ESDACD: its rule, its constants and their tuning."""
