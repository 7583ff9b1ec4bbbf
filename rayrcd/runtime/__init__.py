"""The driver, the shards, the plan of a run and when it stops."""
