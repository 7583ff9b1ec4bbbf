"""Laws over edges, paths and subsets, and the seeded sequence drawn from them."""
