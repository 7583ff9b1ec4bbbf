"""Block Newton: its choice of an elimination, its rule, its barriers, and the eliminations themselves."""
